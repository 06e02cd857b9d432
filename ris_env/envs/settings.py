"""The arguments of `gym.make`, checked."""

import dataclasses
from typing import Any, Self

from ris_env import limits
from ris_env.envs.control import Control
from ris_env.envs.csi_observation import csi_size
from ris_env.envs.direct import PowerDirect, RateDirect
from ris_env.envs.refine import PowerRefine, RateRefine
from ris_env.errors import InputError, check_choice, check_count, check_keywords
from ris_env.knowledge.csi_models import CSI_MODELS
from ris_env.system.channels import Channels
from ris_env.system.scenario import Scenario


@dataclasses.dataclass(frozen=True, eq=False)
class Settings:
    """See `ActiveRISEnv` for the meaning of each field."""

    scenario: Scenario
    task: str = "rate"
    control: str = "refine"
    csi_model: str = "prior"
    constraints: str = "project"
    num_slots: int = 16
    observation: str = "features"
    channels: Channels | None = None

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Sort the keywords into scenario fields and settings."""
        known = Scenario.__dataclass_fields__
        check_keywords("argument", keywords, [*cls.__dataclass_fields__, *known])
        fields = {name: keywords.pop(name) for name in list(keywords) if name in known}
        scenario, channels = keywords.pop("scenario", None), keywords.get("channels")
        if channels is not None and not isinstance(channels, Channels):
            raise InputError("channels must be a Channels; ris_env.load_channels reads files")
        if scenario is not None and not isinstance(scenario, Scenario):
            raise InputError("scenario must be a Scenario; Scenario.load reads files")
        scenario = scenario or (channels.scenario if channels else None)
        scenario = scenario.replace(**fields) if scenario else Scenario(**fields)
        if keywords.get("control") == "direct":
            keywords = {"num_slots": 1, "observation": "csi"} | keywords
        return cls(scenario, **keywords)

    def __post_init__(self) -> None:
        check_choice("task", self.task, ("rate", "power"))
        check_choice("control", self.control, ("refine", "direct"))
        check_choice("CSI model", self.csi_model, CSI_MODELS)
        check_choice("constraints", self.constraints, ("project", "cost"))
        check_choice("observation", self.observation, ("features", "csi"))
        object.__setattr__(self, "num_slots", check_count("num_slots", self.num_slots))
        if self.control == "direct":
            if (self.num_slots, self.observation) != (1, "csi"):
                raise InputError("a direct environment has num_slots=1 and observation='csi'")
            if (self.task, self.constraints) == ("power", "project"):
                raise InputError(
                    "the direct power task has constraints='cost' alone, "
                    "because an arbitrary precoder cannot be repaired"
                )
        if self.channels is not None:
            self.adopt(self.channels)[0].csi(self.csi_model)

    def adopt(self, channels: Channels) -> Channels:
        """The same links under this scenario's budgets, noise and surface."""
        if not isinstance(channels, Channels):
            raise InputError(f"channels must be a Channels, not {type(channels).__name__}")
        if channels.scenario.sizes != self.scenario.sizes:
            raise InputError(
                f"the channels have sizes {channels.scenario.sizes}, "
                f"but the environment has {self.scenario.sizes}"
            )
        check_count("len(channels)", len(channels))
        return dataclasses.replace(channels, scenario=self.scenario)

    @property
    def bytes_per_copy(self) -> int:
        """Roughly the memory that one copy of the environment needs."""
        raw = 8 * csi_size(self.scenario) if self.observation == "csi" else 0
        return 4 * self.scenario.channel_bytes + raw

    def make_control(self, count: int) -> Control:
        """A control for `count` channels at once."""
        alternative = "use fewer copies of the environment"
        if self.bytes_per_copy > limits.MAX_BATCH_BYTES:
            alternative = "use fewer antennas, elements or users"
            if self.observation == "csi":
                alternative += ", or a refine environment with observation='features'"
        limits.check_batch(count, self.bytes_per_copy, alternative)
        project = self.constraints == "project"
        if self.control == "direct":
            return (RateDirect if self.task == "rate" else PowerDirect)(self.scenario, project)
        refine = RateRefine if self.task == "rate" else PowerRefine
        return refine(self.scenario, count, project, self.num_slots)

    def check_targets_reachable(self) -> None:
        """Refuse a power task that no design can solve: Σ γ_k / (1 + γ_k) must stay below N."""
        sinr, antennas = self.scenario.target_sinr, self.scenario.num_antennas
        if self.task == "power" and (needed := (sinr / (1 + sinr)).sum()) >= antennas:
            raise InputError(
                f"no precoder can give {len(sinr)} users target_rate={self.scenario.target_rate}: "
                f"that takes more than {needed:.2f} antennas, and there are {antennas}"
            )
