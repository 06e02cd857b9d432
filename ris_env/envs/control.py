"""What an environment's actions mean. A control sees the CSI, and never the true channels."""

import functools
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ris_env.arrays import Real, Single
from ris_env.kernels.problem import Problem, scale_problem
from ris_env.model.csi import CSI
from ris_env.model.design import Design
from ris_env.system.channels import Channels

Report = dict[str, NDArray[Any]]


class Knowledge:
    """The CSI of a batch in both of its forms, each made when it is first needed.

    Args:
        window: The part of `whole` that this stands for. Slicing is far cheaper than scaling,
            so a single environment scales many channels at once and takes one at a time.
    """

    def __init__(self, whole: "CSI | Knowledge", window: slice = slice(None)) -> None:
        self._whole, self._window = whole, window

    @functools.cached_property
    def csi(self) -> CSI:
        """The readable form."""
        return self._whole if isinstance(self._whole, CSI) else self._whole.csi[self._window]

    @functools.cached_property
    def problem(self) -> Problem:
        """The kernels' form."""
        if isinstance(self._whole, CSI):
            return scale_problem(self._whole)
        return self._whole.problem.part(self._window)


class Control(Protocol):
    """A batch of designs, and the way that actions change them."""

    task: str
    num_slots: int
    action_size: int

    @property
    def observation_space(self) -> spaces.Box:
        """Of one copy."""

    def start(self, knowledge: Knowledge, phase: Real) -> None:
        """Begin on new channels; `phase` [B, M] is for a control that needs a starting design."""

    def act(self, actions: Single, time_left: float) -> None:
        """Apply finite actions, [B, A]."""

    def observe(self) -> Single:
        """A new array of observations, [B, D]."""

    @property
    def objective(self) -> Real:
        """The weighted sum of rate bounds, or minus the transmit power in dBW, [B]."""

    @property
    def design(self) -> Design:
        """The current designs."""

    def report(self) -> Report:
        """New arrays for `info`."""

    def score_truth(self, channels: Channels, window: slice) -> Report:
        """What the designs achieve on `channels[window]`. It changes no state."""

    def action_for(self, design: Design) -> Single:
        """The actions that lead to `design`, or to one that is at least as good."""


def phase_and_log_amplitude(design: Design) -> tuple[Real, Real]:
    """The polar form of φ. An absent surface counts as one of unit gain."""
    return np.angle(design.reflection), np.log(np.maximum(np.abs(design.reflection), 1))
