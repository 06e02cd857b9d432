"""Direct control: one action is the whole design.

An action holds F as N·K (real, imaginary) pairs, M phases over π, and M gains from −1 (unit gain)
to 1 (the cap), linear in dB. These are the settings from which the hardware makes φ. The power task
adds one coordinate for the BS power, and so does an objective under which less of it can pay.
"""

import abc
import math
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from ris_env import formulas
from ris_env.arrays import Complex, Real, Single, squared
from ris_env.envs import power_dial
from ris_env.envs.control import Control, Knowledge, Report
from ris_env.envs.csi_observation import csi_space, encode_csi
from ris_env.envs.reports import power_report, rate_report
from ris_env.envs.settings import Settings
from ris_env.envs.truth import score_design
from ris_env.errors import InputError
from ris_env.kernels.problem import max_log_amplitude, per_ris_budget, unscale_reflection
from ris_env.kernels.refine_power import UNMET_POWER_DBW
from ris_env.model import hardware, objectives
from ris_env.model.csi import CSI
from ris_env.model.design import Design
from ris_env.model.parameters import Parameters
from ris_env.system.channels import Channels


def encode_design(scenario: Parameters, design: Design) -> Single:
    """The rate task's actions for a design within the BS budget, [B, A]."""
    phase, log_gain = hardware.nearest_settings(scenario, design.reflection)
    precoder, power = design.precoder / math.sqrt(scenario.bs_budget_w), []
    if objectives.sets_power(scenario):
        share = formulas.bs_power(design)[:, None] / scenario.bs_budget_w
        precoder, power = _unit_norm(precoder), [2 * power_dial.dial_for(share) - 1]
    parts = (
        precoder.view(float).reshape(len(design), -1),
        phase / math.pi,
        2 * log_gain / (max_log_amplitude(scenario) or 1.0) - 1,
        *power,
    )
    return np.concatenate(parts, axis=1, dtype=np.float32).clip(-1, 1)


def fit_ris_budget(
    csi: CSI, precoder: Complex, reflection: Complex, floor: Real | float = 1.0
) -> Design:
    """Lower all gains by one factor, but none below 1; if that is not enough, lower F too.

    Args:
        floor: |φ_m|² at unit gain, which is less than 1 for a lossy element.
    """
    budget = csi.scenario.ris_budget_w
    incident, wanted = formulas.incident_power_w(csi, precoder), squared(reflection)
    gain, factor = wanted, np.ones(len(csi))
    # The power is convex and piecewise linear in the factor, so Newton's method ends exactly.
    for _ in range(csi.scenario.num_elements + 1):
        excess = (gain * incident).sum(axis=1) - budget
        slope = (wanted * incident * (gain > floor)).sum(axis=1)
        lowering = (excess > 1e-12 * budget) & (slope > 0)
        if not lowering.any():
            break
        factor[lowering] -= excess[lowering] / slope[lowering]
        gain = np.maximum(wanted * factor[:, None], floor)
    lowered = reflection * np.sqrt(gain / np.maximum(wanted, 1e-300))
    return formulas.within_ris_budget(csi, Design(precoder, lowered))


class Direct(Control):
    """What the two tasks share. See `Control` for the methods."""

    defaults: ClassVar[dict[str, Any]] = {"num_slots": 1, "observation": "csi"}
    num_slots = 1
    design: Design
    objective: Real
    _further_actions = 0
    _floor: Real | float = 1.0

    @classmethod
    def from_settings(cls, settings: Settings, count: int) -> Self:
        return cls(settings.scenario, settings.constraints == "project")

    @classmethod
    def check(cls, settings: Settings) -> None:
        if (settings.num_slots, settings.observation) != (1, "csi"):
            raise InputError("a direct environment has num_slots=1 and observation='csi'")

    def __init__(self, scenario: Parameters, project: bool) -> None:
        self.scenario, self.project = scenario, project
        self._precoder_size = 2 * scenario.num_antennas * scenario.num_users
        further = self._further_actions + objectives.sets_power(scenario)
        self.action_size = self._precoder_size + 2 * scenario.num_elements + further

    @property
    def observation_space(self) -> spaces.Box:
        return csi_space(self.scenario)

    def start(self, knowledge: Knowledge, phase: Real) -> None:
        self._csi = knowledge.csi
        self._observation = encode_csi(self._csi)
        self.act(np.zeros((len(phase), self.action_size), np.float32), 1.0)

    def act(self, actions: Single, time_left: float) -> None:
        scenario, values = self.scenario, actions.astype(float).clip(-1, 1)
        cuts = self._precoder_size + scenario.num_elements * np.arange(3)
        pairs, phase, gain, rest = np.split(values, cuts, axis=1)
        shape = (len(values), scenario.num_antennas, scenario.num_users)
        precoder = np.ascontiguousarray(pairs).view(complex).reshape(shape)
        log_gain = (gain + 1) / 2 * max_log_amplitude(scenario)
        if scenario.has_ideal_hardware:
            reflection = unscale_reflection(scenario, log_gain, math.pi * phase)
        else:
            reflection = hardware.reflection(scenario, math.pi * phase, log_gain)
            self._floor = squared(reflection) * np.exp(
                -2 * hardware.per_element(scenario, log_gain)
            )
        self._decide(precoder, reflection, rest)

    @abc.abstractmethod
    def _decide(self, precoder: Complex, reflection: Complex, rest: Real) -> None:
        """Set `design` and `objective` from the parts of the actions."""

    def observe(self) -> Single:
        return self._observation.copy()

    def score_truth(self, channels: Channels, window: slice) -> Report:
        return score_design(channels[window], self.design)


class RateDirect(Direct):
    """The rate task. F is in units of √P_N, and is scaled down if it exceeds the BS budget.

    Where there is a last coordinate for the BS power, the pairs give the direction of F alone.
    """

    task = "rate"

    def _decide(self, precoder: Complex, reflection: Complex, rest: Real) -> None:
        if rest.shape[1]:
            precoder = _unit_norm(precoder) * np.sqrt(
                power_dial.share_at((rest[..., None] + 1) / 2)
            )
        load = np.maximum(squared(precoder).sum(axis=(1, 2), keepdims=True), 1)
        precoder = precoder * np.sqrt(self.scenario.bs_budget_w / load)
        if self.project and self.scenario.surface == "active":
            self.design = fit_ris_budget(self._csi, precoder, reflection, self._floor)
        else:
            self.design = Design(precoder, reflection)
        self._rates = formulas.rate_bound(self._csi, self.design)
        if self.scenario.objective == "sum-rate":
            self.objective = self._rates @ self.scenario.weights
        else:
            powers_w = formulas.bs_power(self.design), formulas.ris_power(self._csi, self.design)
            outcome = objectives.Outcome(self._rates, *powers_w, self.scenario)
            self.objective = objectives.evaluate(outcome)

    def report(self) -> Report:
        power = formulas.ris_power(self._csi, self.design)
        load = power * per_ris_budget(self.scenario)
        return rate_report(self._rates, formulas.bs_power(self.design), power, load, self.objective)

    def action_for(self, design: Design) -> Single:
        return encode_design(self.scenario, design)


class PowerDirect(Direct):
    """The power task. The pairs give the direction of F, and the last coordinate a sets the BS
    power to 10·sinh(3a) dBW: fine steps near 1 W, and ±100 dBW at the ends."""

    task = "power"
    _further_actions = 1

    @classmethod
    def check(cls, settings: Settings) -> None:
        super().check(settings)
        if settings.constraints == "project":
            raise InputError(
                "the direct power task has constraints='cost' alone, "
                "because an arbitrary precoder cannot be repaired"
            )

    def _decide(self, precoder: Complex, reflection: Complex, rest: Real) -> None:
        power_w = 10 ** np.sinh(3 * rest[..., None])
        self.design = Design(_unit_norm(precoder) * np.sqrt(power_w), reflection)
        dbw = 10 * np.log10(formulas.transmit_power(self._csi, self.design) + 1e-300)
        self.objective = -dbw.clip(-UNMET_POWER_DBW, UNMET_POWER_DBW)

    def report(self) -> Report:
        powers = formulas.bs_power(self.design), formulas.ris_power(self._csi, self.design)
        return power_report(self._csi, self.design, *powers, self.objective)

    def action_for(self, design: Design) -> Single:
        direction = _unit_norm(design.precoder) * math.sqrt(self.scenario.bs_budget_w)
        # Rounding this coordinate to float32 must not take power away.
        power_w = formulas.bs_power(design) * (1 + 2e-5) + 1e-300
        power = np.arcsinh(np.log10(power_w)).clip(-3, 3) / 3
        parts = encode_design(self.scenario, Design(direction, design.reflection)), power[:, None]
        return np.concatenate(parts, axis=1, dtype=np.float32)


def _unit_norm(precoder: Complex) -> Complex:
    return precoder / (np.linalg.norm(precoder, axis=(1, 2), keepdims=True) + 1e-300)
