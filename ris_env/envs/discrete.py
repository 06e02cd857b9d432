"""Discrete control: an action moves phases by one level, and the rest of the design follows."""

import dataclasses
import math
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from ris_env import formulas
from ris_env.arrays import Complex, Counts, Real, Single, squared
from ris_env.envs import discrete_layout as layout
from ris_env.envs.control import Control, Knowledge, Report
from ris_env.envs.reports import rate_report
from ris_env.envs.settings import Settings
from ris_env.envs.truth import score_design
from ris_env.errors import InputError, check_choice
from ris_env.kernels.problem import per_ris_budget
from ris_env.kernels.refine import FEATURE_BOUND
from ris_env.landscape import Landscape, find_peak
from ris_env.model import hardware
from ris_env.model.csi import CSI
from ris_env.model.design import Design
from ris_env.model.parameters import Parameters
from ris_env.system.channels import Channels

_MOVES = np.array([0, 1, -1])
"""Of `STAY`, `UP` and `DOWN`, in levels."""
_LEAST_SLOTS, _MOST_SLOTS = 16, 4096
_ITERATIONS, _TOLERANCE, _LAST_STARTS = 60, 1e-5, 24


class Discrete(Control):
    """`ActiveRIS-Discrete-v0`: set the phases of a surface with `phase_bits`, level by level.

    The surface has G = M / `group_size` groups and 2^bits levels, which wrap around. After each
    move the amplifiers' gains and the precoder are optimised anew for the scenario's objective,
    within both budgets. So the design depends on the levels alone, and is always feasible.
    That climb starts with all users served. The last step also tries other sets of users, as
    `joint` does, and keeps the best.

    ## Actions
    - `action="one"`, the default: `Discrete(2G + 1)`. 0 does nothing, 1 + g moves group g up a
      level, and 1 + G + g moves it down.
    - `action="all"`: `MultiDiscrete([3] * G)`. Each group stays (0), goes up (1) or goes down (2).

    ## Observations
    Each group feature for all G groups, and then the global features; see `discrete_layout`.

    - `up`, `down`: the objective's change to first order if all gains were equal, over that of a
      typical move. `alignment`: its slope in the group's gain, over a typical slope.
    - `gain`: over the highest. A group with a bad phase is often turned down.
    - `last_move`: 1, −1 or 0. `cos_phase`, `sin_phase`: of the set phase.
    - `objective`: over the starting design's, less 1. `improvement`: its last change, compressed.
    - `gradient_size`: the logarithm of a typical move's effect, over the starting objective.
    - `misalignment`: the share of the slopes that lies in the phases. `time_left`: from 1 to 0.

    `observation="csi"` gives a Dict of these "features" and the raw "csi".

    ## Reward
    The objective over `num_slots`. `GainReward` turns it into each move's gain.

    ## Start and end
    Each reset draws a channel and random levels. By default an episode is long enough to reach any
    levels: G·2^(bits−1) steps, or 2^(bits−1) with `action="all"`; but from 16 to 4096.

    ## Arguments
    `action`, and those of `ActiveRISEnv` but `constraints="cost"`. With no `scenario`,
    `phase_bits` is 2.
    """

    task = "rate"
    scenario_defaults: ClassVar[dict[str, Any]] = {"phase_bits": 2}
    options: ClassVar[dict[str, Any]] = {"action": "one"}
    rivals = ("greedy", "rounded")
    design: Design
    objective: Real

    @classmethod
    def defaults_for(cls, scenario: Parameters, options: dict[str, Any]) -> dict[str, Any]:
        turns = hardware.num_groups(scenario) if options["action"] == "one" else 1
        slots = turns * 2 ** ((scenario.phase_bits or 1) - 1)
        return {"num_slots": min(max(slots, _LEAST_SLOTS), _MOST_SLOTS)}

    @classmethod
    def check(cls, settings: Settings) -> None:
        check_choice("action", settings.options["action"], ("one", "all"))
        if settings.scenario.surface == "none":
            raise InputError("ActiveRIS-Discrete-v0 has no phases to set with surface='none'")
        if settings.scenario.phase_bits is None:
            raise InputError("ActiveRIS-Discrete-v0 needs phase levels; set phase_bits, say to 2")
        if settings.constraints != "project":
            raise InputError(
                f"ActiveRIS-Discrete-v0 does not take constraints={settings.constraints!r}: "
                "it sets the gains and the precoder itself, within the budgets"
            )

    @classmethod
    def extra_bytes(cls, settings: Settings) -> int:
        scenario = settings.scenario
        return 300 * _LAST_STARTS * (scenario.num_elements + scenario.num_users)

    @classmethod
    def from_settings(cls, settings: Settings, count: int) -> Self:
        return cls(settings.scenario, settings.options["action"] == "all", settings.num_slots)

    def __init__(self, scenario: Parameters, moves_all: bool, num_slots: int) -> None:
        self.scenario, self.moves_all, self.num_slots = scenario, moves_all, num_slots
        self._groups, self._phases = hardware.num_groups(scenario), hardware.phase_levels(scenario)
        self.action_size = self._groups if moves_all else 1
        self._responses = own = hardware.response(scenario, self._phases)
        self._stride = 2 * math.sin(math.pi / len(own))
        self._changes = (np.stack([np.roll(own, -1), np.roll(own, 1)]) - own) / self._stride

    @property
    def action_space(self) -> spaces.Space[Any]:
        if self.moves_all:
            return spaces.MultiDiscrete([len(_MOVES)] * self._groups)
        return spaces.Discrete(2 * self._groups + 1)

    @property
    def observation_space(self) -> spaces.Box:
        shape = (layout.observation_size(self._groups),)
        return spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, shape, np.float32)

    def start(self, knowledge: Knowledge, phase: Real) -> None:
        self._csi = knowledge.csi
        self._levels = self._nearest_levels(hardware.starting_phase(self.scenario, phase))
        self._moves, self._time_left = np.zeros_like(self._levels), 1.0
        self.design, self.objective, self._slope = _complete(self._csi, self._phases[self._levels])
        self._first = self._before = self.objective.copy()

    def act(self, actions: Counts, time_left: float) -> None:
        if self.moves_all:
            self._moves = _MOVES[actions]
        else:
            chosen = actions - 1 == np.arange(2 * self._groups)
            self._moves = chosen[:, : self._groups].astype(np.int64) - chosen[:, self._groups :]
        self._levels = (self._levels + self._moves) % len(self._phases)
        self._time_left, self._before = time_left, self.objective.copy()
        is_last = time_left == 0
        if len(moved := np.flatnonzero(self._moves.any(axis=1) | is_last)):
            csi = self._csi if len(moved) == len(self._levels) else self._csi[moved]
            new, self.objective[moved], self._slope[moved] = _complete(
                csi, self._phases[self._levels[moved]], is_last
            )
            self.design = dataclasses.replace(self.design)  # A copy: the user may hold the old one.
            self.design.precoder[moved] = new.precoder
            self.design.reflection[moved] = new.reflection

    def observe(self) -> Single:
        size = np.sqrt(squared(self._slope).mean(axis=1)) + 1e-100
        slope, phase = self._slope / size[:, None], self._phases[self._levels]
        up, down = (slope * self._changes[:, self._levels]).real
        response = self._responses[self._levels]
        amplitude = np.abs(self.design.reflection[:, :: self.scenario.group_size])
        gain = amplitude / (np.abs(response) + 1e-12)
        highest, pull = gain.max(axis=1) + 1e-12, slope * response
        unit = np.abs(self._first) + 1e-100
        overall = (
            (self.objective - self._first) / unit,
            np.arcsinh(self._groups * (self.objective - self._before) / unit),
            np.log(self._groups * self._stride * size * highest / unit) / 2,
            np.sqrt((pull.imag**2).mean(axis=1)),
            np.full(len(size), self._time_left),
        )
        groups = up, down, pull.real, gain / highest[:, None], self._moves
        parts = *groups, np.cos(phase), np.sin(phase), np.stack(overall, axis=1)
        return np.concatenate(parts, axis=1).clip(-FEATURE_BOUND, FEATURE_BOUND).astype(np.float32)

    def report(self) -> Report:
        csi, design = self._csi, self.design
        rates, ris_w = formulas.rate_bound(csi, design), formulas.ris_power(csi, design)
        load = ris_w * per_ris_budget(self.scenario)
        return rate_report(rates, formulas.bs_power(design), ris_w, load, self.objective)

    def score_truth(self, channels: Channels, window: slice) -> Report:
        return score_design(channels[window], self.design)

    def action_for(self, design: Design) -> Counts:
        """The next move on a shortest way to the levels that are nearest to `design`'s."""
        wanted = self._nearest_levels(
            hardware.nearest_settings(self.scenario, design.reflection)[0]
        )
        ahead = (wanted - self._levels) % len(self._phases)
        choices = np.where(2 * ahead <= len(self._phases), layout.UP, layout.DOWN) * (ahead > 0)
        if self.moves_all:
            return choices
        pending = np.concatenate([choices == layout.UP, choices == layout.DOWN], axis=1)
        gains = np.concatenate((self._slope * self._changes[:, self._levels]).real, axis=1)
        return (1 + np.where(pending, gains, -np.inf).argmax(axis=1)) * pending.any(axis=1)

    def _nearest_levels(self, phase: Real) -> Counts:
        steps = hardware.set_phase(self.scenario, phase) / self._phases[1]
        return np.rint(steps).astype(np.int64) % len(self._phases)


def _complete(csi: CSI, phase: Real, widely: bool = False) -> tuple[Design, Real, Complex]:
    """The design with the best gains and precoder for the groups' phases [B, G]; its objective;
    and each group's slope in φ."""
    landscape = Landscape(csi, hold="phases")
    phases = hardware.per_element(csi.scenario, phase)[:, None]
    points = landscape.starting_points(phases)[:, 0]
    landscape.balance(points, _ITERATIONS, _TOLERANCE)
    weights = landscape.local_model(points)[0]
    if widely and csi.scenario.num_users > 1:
        phases, generator = phases.repeat(_LAST_STARTS, axis=1), np.random.default_rng(0)
        starts = landscape.starting_points(phases, generator)
        starts[:, 0] = points
        find_peak(landscape, starts, _ITERATIONS, _TOLERANCE)
    design = landscape.design
    slope = _slope(csi, design, weights).reshape(*phase.shape, -1).sum(axis=2)
    return design, landscape.objective, slope


def _slope(csi: CSI, design: Design, weights: Real) -> Complex:
    """s [B, M] such that a small ε added to φ_m adds Re(s_m ε) to Σ_k weights_k R̄_k, noise aside.

    The precoder is held. It is the best one, so to first order its own change adds nothing.
    """
    fields = formulas.effective_channel(csi, design.reflection) @ design.precoder
    others = 1 - np.eye(csi.scenario.num_users)
    noise_w = formulas.total_noise_w(csi, design.reflection)[..., None]
    total_w = noise_w + squared(fields).sum(axis=2, keepdims=True)
    disturbance_w = noise_w + (squared(fields) * others).sum(axis=2, keepdims=True)
    slopes = weights[..., None] * (1 / total_w - others / disturbance_w) * fields.conj()
    per_user = slopes @ (csi.antenna_factor @ design.precoder).mT
    return 2 / math.log(2) * (csi.user_factor * per_user).sum(axis=1)
