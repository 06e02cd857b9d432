"""What the rate task maximises: a function of the users' rates and the two powers."""

import dataclasses
from collections.abc import Callable

from ris_env.arrays import Real
from ris_env.model.parameters import Parameters
from ris_env.registry import Registry


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """What a batch of designs achieves.

    Attributes:
        rates: The rate bounds in bit/s/Hz, [B, K].
        bs_power_w, ris_power_w: The powers that are radiated, [B] each.
    """

    rates: Real
    bs_power_w: Real
    ris_power_w: Real
    scenario: Parameters


@dataclasses.dataclass(frozen=True)
class Objective:
    """A function from an `Outcome` to values [B], of which the higher is the better."""

    function: Callable[[Outcome], Real]
    unit: str


def _sum_rate(outcome: Outcome) -> Real:
    return (outcome.rates * outcome.scenario.weights).sum(axis=-1)


OBJECTIVES = Registry("objective", {"sum-rate": Objective(_sum_rate, "bit/s/Hz")})


def evaluate(outcome: Outcome) -> Real:
    """The objective of the outcome's scenario, [B]."""
    return OBJECTIVES.find(outcome.scenario.objective).function(outcome)
