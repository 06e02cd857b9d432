"""How many channels each solver gets."""

import dataclasses

from ris_bench.sweep_points import MAX_COUNT
from ris_env.errors import check_count


@dataclasses.dataclass(frozen=True)
class Effort:
    """The slower solvers take the first few of the joint solvers' channels.

    Attributes:
        joint: Channels for `joint` and `joint-power`.
        mm: Channels for `mm`, and for `bti-sdr` with one user.
        conic: Channels for the convergence figure, and for `bti-sdr` against elements.
        sdp_elements: The largest surface that `bti-sdr` is given.
    """

    joint: int
    mm: int
    conic: int
    sdp_elements: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(f"the {name} count", value, 1, MAX_COUNT)


FULL = Effort(joint=500, mm=20, conic=6, sdp_elements=32)
QUICK = Effort(joint=16, mm=3, conic=2, sdp_elements=16)
