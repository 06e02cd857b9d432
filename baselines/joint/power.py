"""`joint-power`: the yardstick of the power task."""

import functools
import math

import numpy as np

from baselines.joint import multistart
from baselines.kernels.ascent import make_ascent
from baselines.kernels.joint_power import descend_all, finish_all
from baselines.solution import UNREACHABLE, Proposal
from ris_env import CSI
from ris_env.arrays import Real
from ris_env.errors import check_choice
from ris_env.kernels.power import fit_deviations, scale_demands
from ris_env.kernels.problem import (
    make_workspace,
    scale_problem,
    unscale_design,
    unscale_reflection,
)
from ris_env.outage import noise_margin_w


def solve_joint_power(
    csi: CSI,
    *,
    seed: int = 0,
    margin: str = "exact",
    starts: int = 12,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    threads: int = 1,
) -> Proposal:
    """Quasi-Newton descent over phases and gains, with the optimal precoder at every point.

    Args:
        margin: How the outage limit becomes a noise level: "exact" or "bti".
        starts: The number of starting points.
        max_iterations: For one descent.
        tolerance: A descent ends when its iterations save less than this share of the power.
        threads: They share out the channels, and do not change the result.
    """
    check_choice("margin", margin, ("exact", "bti"))
    multistart.check_options(starts, max_iterations, tolerance, threads)
    solver = functools.partial(_solve, seed, margin, starts, max_iterations, float(tolerance))
    return multistart.in_threads(solver, csi, starts, threads)


def _solve(
    seed: int, margin: str, starts: int, max_iterations: int, tolerance: float, csi: CSI
) -> Proposal:
    scenario, problem, demands = csi.scenario, scale_problem(csi), scale_demands(csi)
    elements, highest = scenario.num_elements, problem.max_log_amplitude
    bounds = np.repeat([[-np.inf, 0], [np.inf, highest]], elements, axis=1)
    work, search = make_workspace(scenario), make_ascent(*bounds)
    iterations = np.zeros(len(csi), np.int64)

    def fit_margin(batch: Real) -> None:
        reflection = unscale_reflection(scenario, batch[:, elements:], batch[:, :elements])
        level = noise_margin_w(csi, reflection, margin) / scenario.noise_w
        fit_deviations(problem, demands, np.exp(2 * batch[:, elements:]), level)

    def improve(batch: Real, count: int) -> Real:
        values, count = np.empty(batch.shape[:2]), min(count, max_iterations)
        descend_all(problem, demands, batch, count, tolerance, work, search, values, iterations)
        return values

    points = np.empty((len(csi), starts, 2 * elements))
    points[..., :elements] = multistart.starting_phases(csi, starts, np.random.default_rng(seed))
    # Gains start at their cap, or where the amplified noise is three times a user's own.
    noise_at_unit_gain = problem.noise_per_gain.sum(axis=2).mean(axis=1) + 1e-100
    level = (math.log(3) - np.log(noise_at_unit_gain)) / 2
    points[..., elements:] = level.clip(0, highest)[:, None, None]
    fit_margin(points[:, 0])
    winner = multistart.race(points, improve)
    fit_margin(winner)
    before = iterations.copy()
    improve(winner.reshape(len(csi), 1, -1), max_iterations)
    fit_margin(winner)

    precoder, met = np.empty_like(problem.direct), np.empty(len(csi), bool)
    finish_all(problem, demands, winner, work, precoder, met)
    design = unscale_design(scenario, precoder, winner[:, elements:], winner[:, :elements])
    reasons = np.where(iterations - before < max_iterations, "converged", "iteration limit")
    return Proposal(design, iterations, np.where(met, reasons, UNREACHABLE).tolist())
