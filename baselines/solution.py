"""What a solver hands in, and what `solve` hands back."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ris_env import Design
from ris_env.arrays import Batch, Counts, Flags, Real

UNREACHABLE = "infeasible: no precoder meets the target rates at any reflection that was tried"
BROKEN = "infeasible: the design breaks a constraint"
UNREALISABLE = "infeasible: the hardware cannot make this reflection"


@dataclasses.dataclass(frozen=True, eq=False)
class Proposal:
    """A solver's answer, which `solve` then scores and checks with the project's formulas.

    Attributes:
        iterations: For each channel, or one count for all.
        stop_reason: For each channel, or one reason for all.
        history: For each channel, the objective at the start and after each iteration.
    """

    design: Design
    iterations: Counts | int = 0
    stop_reason: Sequence[str] | str = "finished"
    history: Sequence[Real] | Real | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Solution(Batch):
    """The checked result of `solve`.

    Attributes:
        objective: The scenario's objective, or on the power task BS plus RIS transmit power in
            watts, [B]. An infeasible design of the power task has infinity.
        feasible: Whether the design meets every constraint of its task, [B].
        iterations: [B].
        stop_reason: Why the solver stopped, or why it found no design, [B].
        history: The objective at the start and after each iteration, [B, T]. A channel that
            stopped early repeats its last value.
        seconds: Wall time of the solver for the whole batch.
    """

    design: Design
    objective: Real
    feasible: Flags
    iterations: Counts
    stop_reason: NDArray[np.str_]
    history: Real
    seconds: float
