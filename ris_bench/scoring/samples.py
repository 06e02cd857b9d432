"""What a sweep measures of each design, on what the BS knows and on the true channels."""

from collections.abc import Sequence

import numpy as np

from baselines.solving import score
from ris_bench.results.tables import Row, mean_interval
from ris_env import CSI, Channels, Design, formulas
from ris_env.arrays import Real
from ris_env.outage import any_user_outage, outage_probability

MAX_COUNT = 10**6

Samples = dict[str, Real]
"""Each metric's value on each channel, [B]. NaN means that it does not apply to that channel."""


def measure(task: str, channels: Channels, csi_model: str, design: Design) -> Samples:
    """The metrics of a design that was made with `csi_model`."""
    known, truth = channels.csi(csi_model), channels.csi("perfect")
    feasible = score(task, known, design)[1]
    if task == "rate":
        metrics = _rate_metrics(known, truth, design)
    else:
        metrics = _power_metrics(outage_judge(channels, known), truth, design)
        metrics = {name: np.where(feasible, values, np.nan) for name, values in metrics.items()}
    return metrics | {"feasible": feasible.astype(float)}


def outage_judge(channels: Channels, known: CSI) -> CSI:
    """The CSI under which outage counts. The "los" model denies the fading, so it has the prior."""
    return channels.csi("prior") if known.model == "los" else known


def _rate_metrics(known: CSI, truth: CSI, design: Design) -> Samples:
    realised_w = formulas.ris_power(truth, design)
    budget_w = np.full(len(known), known.scenario.ris_budget_w)
    return {
        "rate_bound": formulas.weighted_sum_rate(known, design),
        "realised_rate": formulas.weighted_sum_rate(truth, design),
        "legal_rate": formulas.weighted_sum_rate(truth, formulas.within_ris_budget(truth, design)),
        "realised_ris_power_w": realised_w,
        "ris_power_over_budget": _ratio(realised_w, budget_w),
        "ris_power_over_predicted": _ratio(realised_w, formulas.ris_power(known, design)),
        "over_budget": (realised_w > budget_w * (1 + formulas.TOLERANCE)).astype(float),
    }


def _power_metrics(judge: CSI, truth: CSI, design: Design) -> Samples:
    scenario = judge.scenario
    transmit_w = formulas.transmit_power(judge, design)
    outage = outage_probability(judge, design)
    return {
        "total_power_w": transmit_w + scenario.bs_circuit_w + scenario.ris_circuit_w,
        "transmit_power_w": transmit_w,
        "realised_ris_power_w": formulas.ris_power(truth, design),
        "outage": outage.mean(axis=-1),
        "any_user_outage": any_user_outage(outage),
        "realised_outage": outage_probability(truth, design).mean(axis=-1),
    }


def _ratio(numerator: Real, denominator: Real) -> Real:
    undefined = np.full(len(numerator), np.nan)
    return np.divide(numerator, denominator, out=undefined, where=denominator > 0)


def join(parts: Sequence[Samples]) -> Samples:
    """A point's samples, from those of its jobs in order."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def summarise(samples: Samples, count: int | None = None) -> Row:
    """Each metric's mean and 95% half-width over the first `count` channels; None if undefined."""
    row: Row = {"channels": len(samples["feasible"][:count])}
    for name, values in samples.items():
        values = values[:count]
        mean, half_width = mean_interval(values[~np.isnan(values)])
        row[name] = mean if np.isfinite(mean) else None
        row[f"{name}_ci95"] = half_width if np.isfinite(half_width) else None
    return row
