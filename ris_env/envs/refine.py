"""Refine control: an action moves the design, and the precoder follows in closed form."""

import abc
import math
from typing import Self

import numpy as np
from gymnasium import spaces

from ris_env import formulas
from ris_env.arrays import Real, Single
from ris_env.envs.control import Control, Knowledge, Report, phase_and_log_amplitude
from ris_env.envs.layout import RefineLayout
from ris_env.envs.reports import power_report, truth_report
from ris_env.envs.settings import Settings
from ris_env.envs.truth import score_design
from ris_env.kernels import refine, refine_power
from ris_env.kernels.compiler import with_fixed_types
from ris_env.kernels.matching import match_sinrs
from ris_env.kernels.power import fit_deviations, scale_demands
from ris_env.kernels.problem import make_workspace, unscale_design, unscale_reflection
from ris_env.kernels.realised import realise
from ris_env.model.design import Design
from ris_env.model.parameters import Parameters
from ris_env.outage import noise_margin_w
from ris_env.system.channels import Channels

_START_LEVEL = 0.5
_step_rate, _realise = with_fixed_types(refine.step_rate), with_fixed_types(realise)


class Refine(Control):
    """What the two tasks share. See `Control` for the methods."""

    @classmethod
    def from_settings(cls, settings: Settings, count: int) -> Self:
        return cls(settings.scenario, count, settings.constraints == "project", settings.num_slots)

    def __init__(self, scenario: Parameters, count: int, project: bool, num_slots: int) -> None:
        self.scenario, self.project, self.num_slots = scenario, project, num_slots
        self.layout = RefineLayout(scenario.num_elements, scenario.num_users)
        self.action_size = self.layout.action_size
        self._work = make_workspace(scenario)
        self._state = refine.make_state(count, **scenario.sizes)
        self._bs_budget_w, self._ris_budget_w = scenario.bs_budget_w, scenario.ris_budget_w
        self._noise_w, self._ris_noise_w = scenario.noise_w, scenario.ris_noise_w

    @property
    def observation_space(self) -> spaces.Box:
        bound = refine.FEATURE_BOUND
        return spaces.Box(-bound, bound, (self.layout.observation_size,), np.float32)

    def start(self, knowledge: Knowledge, phase: Real) -> None:
        self._knowledge, self._problem, state = knowledge, knowledge.problem, self._state
        state.phase[:] = phase
        state.log_amplitude.fill(self._problem.max_log_amplitude)
        state.levels.fill(_START_LEVEL)
        state.multiplier.fill(0)
        state.element_features.fill(0)
        state.global_features.fill(0)
        self._begin(np.zeros((len(phase), self.action_size), np.float32))

    @abc.abstractmethod
    def _begin(self, no_move: Single) -> None:
        """Complete the starting design."""

    @abc.abstractmethod
    def _levels_and_multiplier(self, design: Design) -> tuple[Real, Real]:
        """The coordinates of `design` besides φ."""

    def observe(self) -> Single:
        state = self._state
        count = len(state.objective)
        elements = state.element_features.reshape(count, -1)
        users = state.user_features.reshape(count, -1)
        return np.concatenate((elements, users, state.global_features), axis=1)

    @property
    def objective(self) -> Real:
        return self._state.objective

    @property
    def design(self) -> Design:
        state = self._state
        return unscale_design(self.scenario, state.precoder, state.log_amplitude, state.phase)

    def score_truth(self, channels: Channels, window: slice) -> Report:
        if channels.cascade_only or self.scenario.csi_error_db is not None:
            return score_design(channels[window], self.design)
        out = np.empty((2, len(self.objective)))
        _realise(
            self._problem,
            np.ascontiguousarray(channels.bs_to_ris[window], complex),
            np.ascontiguousarray(channels.ris_to_user[window], complex),
            self._ris_noise_w / self._noise_w,
            self._bs_budget_w if self._ris_budget_w else 0.0,
            self._ris_noise_w,
            self._work,
            self._state,
            out,
        )
        return truth_report(out[0], out[1])

    def action_for(self, design: Design) -> Single:
        state, (phase, log_amplitude) = self._state, phase_and_log_amplitude(design)
        levels, multiplier = self._levels_and_multiplier(design)
        moves = (
            np.angle(np.exp(1j * (phase - state.phase))) / math.pi,
            (log_amplitude - state.log_amplitude) / (self._problem.max_log_amplitude or 1.0),
            levels - state.levels,
            (multiplier - state.multiplier)[:, None],
            np.ones((len(design), 1)),
        )
        return np.concatenate(moves, axis=1, dtype=np.float32).clip(-1, 1)


class RateRefine(Refine):
    """The rate task. A user's level is the square root of its dual power, up to a common scale."""

    task = "rate"

    def _begin(self, no_move: Single) -> None:
        self._step(no_move, True, 1.0)

    def act(self, actions: Single, time_left: float) -> None:
        self._step(actions, self.project, time_left)

    def _step(self, actions: Single, project: bool, time_left: float) -> None:
        numbers = project, float(time_left), self._bs_budget_w, self._ris_budget_w
        actions = np.ascontiguousarray(actions, np.float32)
        _step_rate(self._problem, actions, *numbers, self._work, self._state)

    def report(self) -> Report:
        values = self._state.report.copy()
        report = {name: values[index] for index, name in enumerate(refine.RATE_REPORT)}
        report["rates"] = self._state.rates.copy()
        return report

    def _levels_and_multiplier(self, design: Design) -> tuple[Real, Real]:
        phase, log_amplitude = phase_and_log_amplitude(design)
        sinr = np.maximum(formulas.sinr(self._knowledge.csi, design), 1e-30)
        power, multiplier = np.zeros_like(sinr), np.zeros(len(sinr))
        match_sinrs(self._problem, log_amplitude, phase, sinr, self._work, power, multiplier)
        return np.sqrt(power / (power.max(axis=1, keepdims=True) + 1e-300)), multiplier


class PowerRefine(Refine):
    """The power task. The precoder is the cheapest one that meets the target rates when each
    user's amplified noise is at its margin. Under projection that is the exact margin; otherwise
    it is that margin times twice the user's level."""

    task = "power"

    def _begin(self, no_move: Single) -> None:
        self._demands = scale_demands(self._knowledge.csi)
        self.act(no_move, 1.0)

    def act(self, actions: Single, time_left: float) -> None:
        problem, state = self._problem, self._state
        refine_power.move_all(problem, actions, state)
        state.multiplier.fill(0)
        if self.project:
            state.levels.fill(_START_LEVEL)
        reflection = unscale_reflection(self.scenario, state.log_amplitude, state.phase)
        margin = noise_margin_w(self._knowledge.csi, reflection) / self._noise_w
        margin *= state.levels / _START_LEVEL
        fit_deviations(problem, self._demands, np.exp(2 * state.log_amplitude), margin)
        refine_power.complete_power(
            problem, self._demands, self._bs_budget_w, time_left, self._work, state
        )

    def report(self) -> Report:
        state = self._state
        bs_power, ris_power = state.bs_load * self._bs_budget_w, state.ris_load * self._ris_budget_w
        return power_report(self._knowledge.csi, self.design, bs_power, ris_power, state.objective)

    def _levels_and_multiplier(self, design: Design) -> tuple[Real, Real]:
        return np.full_like(self._state.levels, _START_LEVEL), self._state.multiplier
