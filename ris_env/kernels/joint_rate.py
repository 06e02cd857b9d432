"""The `joint` solver's loops. A point is [phases, log amplitudes, user levels]."""

import math
from typing import NamedTuple

import numpy as np

from ris_env.arrays import Complex, Counts, Real
from ris_env.kernels import ascent, rate
from ris_env.kernels.ascent import Ascent
from ris_env.kernels.compiler import bare_kernel, inner_kernel
from ris_env.kernels.linalg import assign, clip, dot
from ris_env.kernels.problem import Problem, Workspace

_MAX_LOGIT = math.log(rate.MAX_MULTIPLIER / (1 - rate.MAX_MULTIPLIER))


class Finish(NamedTuple):
    """The best feasible design of each channel so far, and scratch space for a rival."""

    objective: Real  # [B]
    point: Real  # [B, D]
    precoder: Complex  # [B, K, N]
    rival_point: Real  # [D]
    rival_precoder: Complex  # [K, N]
    rates: Real  # [K]
    spare: Real  # [M]


def make_finish(problem: Problem) -> Finish:
    """No design yet."""
    count, users, antennas = problem.direct.shape
    elements = problem.incident_variance.shape[1]
    return Finish(
        objective=np.full(count, -np.inf),
        point=np.zeros((count, 2 * elements + users)),
        precoder=np.zeros((count, users, antennas), complex),
        rival_point=np.zeros(2 * elements + users),
        rival_precoder=np.zeros((users, antennas), complex),
        rates=np.zeros(users),
        spare=np.zeros(elements),
    )


@bare_kernel
def value_and_slope(
    problem: Problem, b: int, point: Real, multiplier: float, work: Workspace, slope: Real
) -> float:
    """The sum rate in nats under the merged budget; its gradient goes to `slope`."""
    elements = len(work.gain)
    phase, amplitude, levels = (
        point[:elements],
        point[elements : 2 * elements],
        point[2 * elements :],
    )
    value = rate.relaxed_rate(problem, b, amplitude, phase, levels, multiplier, work)
    budget_slope = rate.relaxed_slopes(problem, b, multiplier, work)
    for m in range(elements):
        slope[m] = -work.pull[1, m]
    assign(slope[elements : 2 * elements], work.gain_slope)
    unit = 0.0
    for k in range(len(levels)):
        unit += work.dual_power[k]
    unit /= dot(levels, levels) + 1e-100
    for k in range(len(levels)):
        marginal = work.power_slope[k] / work.dual_power[k] - budget_slope
        slope[2 * elements + k] = 2 * levels[k] * unit * marginal
    return value


@inner_kernel
def _climb(
    problem: Problem,
    b: int,
    point: Real,
    multiplier: float,
    max_iterations: int,
    tolerance: float,
    work: Workspace,
    search: Ascent,
) -> tuple[float, int]:
    ascent.begin(search, point)
    while True:
        value = value_and_slope(problem, b, search.trial, multiplier, work, search.trial_slope)
        if not ascent.advance(search, value, max_iterations, tolerance * abs(value)):
            assign(point, search.point)
            return ascent.outcome(search)


@bare_kernel
def climb_all(
    problem: Problem,
    points: Real,
    multipliers: Real,
    max_iterations: int,
    tolerance: float,
    work: Workspace,
    search: Ascent,
    values: Real,
    iterations: Counts,
) -> None:
    """Improve `points` [B, S, D] in place, at each channel's fixed multiplier."""
    for b in range(len(points)):
        for s in range(points.shape[1]):
            values[b, s], taken = _climb(
                problem, b, points[b, s], multipliers[b], max_iterations, tolerance, work, search
            )
            iterations[b] += taken


@inner_kernel
def _offer(
    problem: Problem, b: int, point: Real, multiplier: float, work: Workspace, best: Finish
) -> None:
    """Make a copy of `point` feasible, and keep it if it is the best so far."""
    elements, rival = len(work.gain), best.rival_point
    assign(rival, point)
    phase, amplitude, levels = (
        rival[:elements],
        rival[elements : 2 * elements],
        rival[2 * elements :],
    )
    rate.complete(
        problem,
        b,
        amplitude,
        phase,
        levels,
        multiplier,
        True,
        work,
        best.spare,
        best.rival_precoder,
        best.rates,
    )
    objective = dot(problem.weights, best.rates)
    if objective > best.objective[b]:
        best.objective[b] = objective
        assign(best.point[b], rival)
        for k in range(len(levels)):
            for n in range(best.precoder.shape[2]):
                best.precoder[b, k, n] = best.rival_precoder[k, n]


@bare_kernel
def balance_all(
    problem: Problem,
    points: Real,
    multipliers: Real,
    max_iterations: int,
    tolerance: float,
    work: Workspace,
    search: Ascent,
    best: Finish,
    iterations: Counts,
) -> None:
    """Climb from `points` [B, D] while moving each multiplier until both budgets hold.

    The log of RIS load over BS load falls about one for one with the multiplier's logit, so a
    bracketed secant method finds its root in a few rounds.
    """
    elements = len(work.gain)
    for b in range(len(points)):
        point, multiplier = points[b], multipliers[b]
        low, high, last_logit, last_excess = -math.inf, math.inf, math.nan, math.nan
        for _ in range(20):
            multipliers[b] = multiplier
            iterations[b] += _climb(
                problem, b, point, multiplier, max_iterations, tolerance, work, search
            )[1]
            _offer(problem, b, point, multiplier, work, best)
            amplitude, levels = point[elements : 2 * elements], point[2 * elements :]
            rate.relaxed_rate(problem, b, amplitude, point[:elements], levels, multiplier, work)
            bs_load, signal, noise = rate.loads(problem, b, work)
            excess = math.log((signal + noise + 1e-100) / (bs_load + 1e-100))
            if abs(excess) < 5e-4 or (excess < 0 and multiplier == 0):
                break
            if noise > 1:  # The merged budget could be empty here, with no slope to climb.
                for m in range(elements):
                    amplitude[m] = max(amplitude[m] - math.log(noise) / 2, 0.0)
            if multiplier == 0:
                low, multiplier = -12.0, clip(excess / 4, 0.01, 0.5)
                continue
            logit = math.log(multiplier / (1 - multiplier))
            low, high = (logit, high) if excess > 0 else (low, logit)
            if high - low < 1e-4 or low > _MAX_LOGIT - 1e-6:
                break
            fall = (last_excess - excess) / (logit - last_logit)
            last_logit, last_excess = logit, excess
            logit += clip(excess / (fall if fall > 1e-3 else 1.0), -3.0, 3.0)
            if not low < logit < high:
                logit = (low + high) / 2
            untried_zero = logit < -5 and low == -math.inf
            multiplier = 0.0 if untried_zero else 1 / (1 + math.exp(-min(logit, _MAX_LOGIT)))
