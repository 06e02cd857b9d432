"""The entries of `info`, for both kinds of control."""

import numpy as np

from ris_env.arrays import Real
from ris_env.envs.control import Report
from ris_env.formulas import TOLERANCE, rate_bound
from ris_env.model.csi import CSI
from ris_env.model.design import Design
from ris_env.outage import outage_probability


def rate_report(
    rates: Real, bs_power_w: Real, ris_power_w: Real, ris_load: Real, objective: Real
) -> Report:
    """The cost is the RIS power over its budget, less 1, where that is positive."""
    return {
        "objective": objective.copy(),
        "sum_rate": np.add.reduce(rates, axis=1),
        "bs_power_w": bs_power_w,
        "ris_power_w": ris_power_w,
        "cost": np.maximum(ris_load - (1 + TOLERANCE), 0.0),
        "rates": rates.copy(),
    }


def compiled_rate_report(values: Real, rates: Real) -> Report:
    """`rate_report`, from the rows [5, B] that a kernel wrote in the order of `RATE_REPORT`."""
    values = values.copy()
    return {
        "objective": values[0],
        "sum_rate": values[1],
        "bs_power_w": values[2],
        "ris_power_w": values[3],
        "cost": values[4],
        "rates": rates.copy(),
    }


def power_report(
    csi: CSI, design: Design, bs_power_w: Real, ris_power_w: Real, objective: Real
) -> Report:
    """The cost is the sum of the users' outage probabilities beyond their limits."""
    outage = outage_probability(csi, design)
    return {
        "objective": objective.copy(),
        "transmit_power_w": bs_power_w + ris_power_w,
        "bs_power_w": bs_power_w,
        "ris_power_w": ris_power_w,
        "outage": outage,
        "cost": np.maximum(outage - csi.scenario.outage_limits, 0.0).sum(axis=1),
        "rates": rate_bound(csi, design),
    }


def truth_report(sum_rate: Real, ris_power_w: Real) -> Report:
    """What the last step adds."""
    return {"realised_sum_rate": sum_rate, "realised_ris_power_w": ris_power_w}
