"""The search behind `joint`: races between starts that differ in phases and in the users served.

The constants were chosen on training channels.
"""

import math

import numpy as np

from ris_env.arrays import Counts, Flags, Real
from ris_env.kernels.problem import Problem
from ris_env.landscape import users
from ris_env.landscape.points import Climbable, random_phases
from ris_env.landscape.search import finish, race
from ris_env.model import objectives

_LEAD, _FIRST_HEAT, _LATER_HEAT, _DUEL = 10, 8, 10, 60
"""Iterations: of the leader, of the first heat of a race, and between the winners of two races."""

_GUIDED = 0.5
_SPARE = 0.4
"""The level of a user outside a start's set. A climb can drop such a user, or take it in."""
_SERVED = 0.2
_QUIET = 0.5
"""Amplified noise, as a share of a user's own."""
_FEW_ELEMENTS, _FEW_SETS, _MOST_RACES = 24, 4, 8


def explore(
    landscape: Climbable,
    starts: int,
    generator: np.random.Generator,
    max_iterations: int,
    tolerance: float,
) -> Flags:
    """Search all of the landscape. The result is `landscape.design`.

    A first race shows how many users a channel should serve. The more sets of that size there
    are, the more races follow, each between `starts` new points.

    Returns:
        Whether the winner's ascent ended before its limit, [B].
    """
    scenario, count = landscape.scenario, len(landscape.multipliers)
    priced = objectives.sets_power(scenario)

    def improve(points: Real, iterations: int) -> Real:
        return landscape.climb(points, min(iterations, max_iterations), tolerance)

    def run_race(leader: Real, sizes: Counts, heat: int) -> Real:
        points = _entrants(landscape, leader, starts, sizes, generator)
        # A start has to find the power that suits its users before it can be judged.
        return race(points, improve, heat + 8 * priced)

    # The leader finds the multiplier and the level of gain at which all starts race.
    leader = landscape.starting_points(random_phases(scenario, count, 1, generator))[:, 0]
    landscape.balance(leader, min(_LEAD, max_iterations), max(tolerance, 1e-5))
    unbound, noisy = landscape.multipliers == 0, _is_noisy(landscape.problem)
    # A climb that may move gains which belong at their cap lowers many for a while, and so takes
    # twice the iterations.
    landscape.pinned = unbound & ~noisy & (not priced)
    # Peaks are many where the elements are few, or where their noise switches some of them off.
    rugged = (unbound & noisy) | (scenario.num_elements <= _FEW_ELEMENTS)

    guided = 0 if objectives.balances_rates(scenario) else int(_GUIDED * starts)
    largest = max(min(scenario.num_users - 1, scenario.num_antennas), 1)
    sizes = np.ceil(largest * np.sqrt((np.arange(guided) + 0.5) / max(guided, 1))).astype(int)
    winner = run_race(leader, np.tile(sizes, (count, 1)), _FIRST_HEAT)

    for done in range(min(guided, _MOST_RACES)):
        served = _count_served(winner[:, landscape.levels])
        landscape.resting |= done >= np.maximum(_races(scenario.num_users)[served], 2 * rugged)
        if landscape.resting.all():
            break
        sizes = (served[:, None] + np.resize([0, 1, 0, -1], starts)).clip(1, scenario.num_users)
        rival = run_race(winner, sizes, _LATER_HEAT)
        winner = race(np.stack([winner, rival], axis=1), improve, _DUEL)

    landscape.resting = ~landscape.pinned
    before = landscape.iterations.copy()
    improve(winner[:, None], max_iterations)
    converged = landscape.iterations - before < max_iterations
    landscape.pinned[:] = landscape.resting[:] = False
    return converged & finish(landscape, winner, max_iterations, tolerance)


def _is_noisy(problem: Problem) -> Flags:
    """Whether the amplified noise at the cap is a reason to lower some gains, [B]."""
    noise = problem.noise_per_gain.sum(axis=2).mean(axis=1) * np.exp(2 * problem.max_log_amplitude)
    return np.asarray(noise > _QUIET)


def _races(num_users: int) -> Real:
    """The further races that each number of served users calls for, [K + 1]."""
    sets = [math.comb(num_users, served) for served in range(num_users + 1)]
    return np.array([math.log2(count) if count > _FEW_SETS else 0 for count in sets])


def _entrants(
    landscape: Climbable, leader: Real, starts: int, sizes: Counts, generator: np.random.Generator
) -> Real:
    """New points [B, S, D]. The last ones favour sets of `sizes` [B, S'], the others nobody."""
    scenario = landscape.scenario
    points = landscape.starting_points(random_phases(scenario, len(leader), starts, generator))
    landscape.follow(points, leader)
    points[landscape.pinned, :, landscape.gains] = landscape.problem.max_log_amplitude
    if sizes.size:
        gram = users.mean_gram(landscape.problem, points[:, 0, landscape.gains])
        chosen = users.promising_sets(gram, scenario.weights, sizes, generator)
        landscape.set_levels(points[:, -sizes.shape[1] :], chosen + _SPARE)
    return points


def _count_served(levels: Real) -> Counts:
    return np.count_nonzero(np.abs(levels) > _SERVED * np.abs(levels).max(axis=1)[:, None], axis=1)
