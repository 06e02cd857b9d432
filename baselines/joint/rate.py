"""`joint`: the yardstick of the rate task."""

import functools
import math

import numpy as np

from baselines.joint import multistart
from baselines.solution import Proposal
from ris_env import CSI
from ris_env.arrays import Real
from ris_env.kernels.ascent import make_ascent
from ris_env.kernels.joint_rate import balance_all, climb_all, make_finish
from ris_env.kernels.problem import make_workspace, scale_problem, unscale_design

_FAINT = 0.03


def solve_joint(
    csi: CSI,
    *,
    seed: int = 0,
    starts: int = 24,
    max_iterations: int = 500,
    tolerance: float = 1e-7,
    threads: int = 1,
) -> Proposal:
    """Quasi-Newton ascent over phases, gains and dual powers together, from several starts.

    Args:
        starts: The number of starting points.
        max_iterations: For one ascent.
        tolerance: An ascent ends when its iterations gain less than this share of the rate.
        threads: They share out the channels, and do not change the result.
    """
    multistart.check_options(starts, max_iterations, tolerance, threads)
    solver = functools.partial(_solve, seed, starts, max_iterations, float(tolerance))
    return multistart.in_threads(solver, csi, starts, threads)


def _solve(seed: int, starts: int, max_iterations: int, tolerance: float, csi: CSI) -> Proposal:
    scenario, problem = csi.scenario, scale_problem(csi)
    elements, gains = scenario.num_elements, slice(scenario.num_elements, 2 * scenario.num_elements)
    points = _starting_points(csi, starts, seed)
    lower, upper = np.full(points.shape[2], -np.inf), np.full(points.shape[2], np.inf)
    lower[gains], upper[gains] = 0, problem.max_log_amplitude
    # Gains start at their cap, or where the surface's own noise takes half of its budget.
    noise_limit = -math.log(2 * elements * problem.load_per_gain + 1e-100) / 2
    points[..., gains] = np.clip(noise_limit, 0, problem.max_log_amplitude)

    work, search, best = make_workspace(scenario), make_ascent(lower, upper), make_finish(problem)
    multipliers, iterations = np.zeros(len(csi)), np.zeros(len(csi), np.int64)

    def balance(batch: Real, tolerance: float) -> None:
        balance_all(
            problem, batch, multipliers, max_iterations, tolerance, work, search, best, iterations
        )

    def improve(batch: Real, count: int) -> Real:
        values, count = np.empty(batch.shape[:2]), min(count, max_iterations)
        climb_all(problem, batch, multipliers, count, tolerance, work, search, values, iterations)
        return values

    # The first start finds the multiplier and the level of gain at which the others race.
    first = points[:, 0].copy()
    balance(first, max(tolerance, 1e-5))
    binds = multipliers > 0
    level = np.log(np.exp(2 * first[binds, gains]).mean(axis=1)) / 2
    points[binds, :, gains] = level.clip(0, problem.max_log_amplitude)[:, None, None]
    points[:, 0] = first
    winner = multistart.race(points, improve)
    before = iterations.copy()
    balance(winner, tolerance)
    reasons = np.where(iterations - before < max_iterations, "converged", "iteration limit")
    # An ascent switches a user off only slowly, and at a high SINR even a trace of it costs rate.
    levels = np.abs(winner[:, 2 * elements :])
    winner[:, 2 * elements :] *= levels > _FAINT * levels.max(axis=1, keepdims=True)
    balance(winner, tolerance)

    design = unscale_design(scenario, best.precoder, best.point[:, gains], best.point[:, :elements])
    return Proposal(design, iterations, reasons.tolist())


def _starting_points(csi: CSI, starts: int, seed: int) -> Real:
    """Random phases, [B, S, D]. Every other start favours some users, since the best design
    may serve only a few."""
    elements, users = csi.scenario.num_elements, csi.scenario.num_users
    generator = np.random.default_rng(seed)
    points = np.zeros((len(csi), starts, 2 * elements + users))
    points[..., :elements] = multistart.starting_phases(csi, starts, generator)
    levels = np.ones((starts, users))
    levels[1::2] = generator.uniform(0.1, 1, (starts // 2, users)) ** 2
    # At this length a level curves the objective about as much as a phase does.
    length = math.sqrt(elements) / np.linalg.norm(levels, axis=1, keepdims=True)
    points[..., 2 * elements :] = levels * length
    return points
