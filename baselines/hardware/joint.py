"""`joint` and `joint-power` on real hardware: anneal the settings, and climb what is continuous.

The constants were chosen on training channels of the default scenario.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.hardware.moves import AnyLandscape, Mover, proposal_of, rounded_point, with_levels
from baselines.hardware.rounded import on_ideal_hardware
from baselines.joint import multistart
from baselines.joint.power import PowerLandscape, solve_joint_power
from baselines.joint.rate import solve_joint
from baselines.kernels.annealing import Moves
from baselines.solution import Proposal
from ris_env import CSI
from ris_env.arrays import Real
from ris_env.kernels.hardware import KNOTS
from ris_env.kernels.lanes import WIDTH
from ris_env.landscape import Landscape
from ris_env.model import hardware
from ris_env.model.parameters import Parameters

# Temperatures are in units of the mean of |2φ ∂J/∂φ| over the groups.
_ROUNDED_HEAT, _RANDOM_HEAT = 0.15, 0.5
_REHEAT = np.geomspace(0.12, 0.35, WIDTH)
_COOLING = 0.25
"""The last temperature of a round over its first. Three sweeps at zero follow."""
_FIRST_SWEEPS, _SWEEPS, _ROUNDS = 15, 25, 4
_GAIN_MOVES = 0.2
"""The share of the moves that change a gain, and not a phase."""


def _solve(
    ideal_solver: Callable[..., Proposal],
    make_landscape: Callable[..., AnyLandscape],
    csi: CSI,
    **options: Any,
) -> Proposal:
    """It takes the options of the solver for ideal hardware, whose design is its first start."""
    options = (ideal_solver.__kwdefaults__ or {}) | options
    threads = options.pop("threads")
    effort = {name: options[name] for name in ("starts", "max_iterations", "tolerance")}
    multistart.check_options(**effort, threads=threads)
    margin = {"margin": options["margin"]} if "margin" in options else {}

    if _has_jumps(csi.scenario):
        csi = with_levels(csi)

    def solve_part(part: CSI) -> Proposal:
        ideal = ideal_solver(on_ideal_hardware(part), **options)
        generator = np.random.default_rng(options["seed"])
        return _search(part, make_landscape(part, **margin), ideal, generator, **effort)

    return multistart.in_threads(solve_part, csi, options["starts"], threads)


def _has_jumps(scenario: Parameters) -> bool:
    """Whether the response breaks off somewhere. A climb would take the gap for a steep slope."""
    response = hardware.response(scenario, np.linspace(0, 2 * math.pi, KNOTS + 1))
    return bool(np.abs(np.diff(response)).max() > 0.02)


def _search(
    csi: CSI,
    landscape: AnyLandscape,
    ideal: Proposal,
    generator: np.random.Generator,
    starts: int,
    max_iterations: int,
    tolerance: float,
) -> Proposal:
    """Anneal all starts briefly; then heat the best few again, for some rounds."""

    def climb(points: Real, iterations: int, least_gain: float) -> Real:
        return landscape.climb(points, min(iterations, max_iterations), max(tolerance, least_gain))

    mover, count = Mover(csi, landscape), WIDTH * math.ceil(starts / WIDTH)
    points = landscape.starting_points(multistart.starting_phases(csi, count, generator), generator)
    effort = min(15, max_iterations), max(tolerance, 1e-4)
    rounded = rounded_point(csi, landscape, ideal.design.reflection, generator, *effort)
    landscape.follow(points, rounded)
    points[:, : count // 3] = rounded[:, None]
    heat = np.where(np.arange(count) < count // 3, _ROUNDED_HEAT, _RANDOM_HEAT)

    kept = rounded[:, None].copy()
    values, sweeps = climb(kept, 0, 0.0), _FIRST_SWEEPS
    for _ in range(1 + _ROUNDS):
        mover.sweep(points, _moves(csi.scenario, mover.num_levels, heat, sweeps, generator))
        values = np.concatenate([values, climb(points, 5, 1e-4)], axis=1)
        kept, values = _best(np.concatenate([kept, points], axis=1), values, WIDTH, 2e-4)
        points, heat, sweeps = kept.copy(), _REHEAT, _SWEEPS

    if csi.scenario.phase_bits is not None:
        mover.try_every_jump(points)
        values = np.concatenate([values, climb(points, 5, 1e-4)], axis=1)
        kept = _best(np.concatenate([kept, points], axis=1), values, WIDTH, 1e-9)[0]
    finalists = kept[:, :4].copy()
    winner = _best(finalists, climb(finalists, 20, 1e-6), 1, 0.0)[0][:, 0]
    before = landscape.iterations.copy()
    landscape.balance(winner, max_iterations, tolerance)
    converged = landscape.iterations - before < max_iterations
    return proposal_of(landscape, ideal.iterations + landscape.iterations, converged)


def _best(points: Real, values: Real, count: int, alike: float) -> tuple[Real, Real]:
    """The best of `points` [B, S, D], first to last.

    A value within the share `alike` of a better one counts as a repeat, and comes after all others.
    """
    order = np.argsort(-values, axis=1, kind="stable")
    ranked = np.take_along_axis(values, order, axis=1)
    repeats = np.zeros(values.shape, bool)
    repeats[:, 1:] = np.isclose(ranked[:, 1:], ranked[:, :-1], rtol=alike, atol=0)
    order = np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)[:, :count]
    rows = np.arange(len(points))[:, None]
    return points[rows, order], values[rows, order]


def _moves(
    scenario: Parameters, levels: int, heat: Real, sweeps: int, generator: np.random.Generator
) -> Moves:
    """Random moves, of which short jumps are the likelier, from the temperatures `heat` [R]."""
    shape = (sweeps, hardware.num_groups(scenario), len(heat))
    draw = generator.uniform(-1, 1, shape)
    jump = (np.floor(levels / 2 * draw**2) + 1).astype(np.int64) * np.where(draw < 0, -1, 1)
    lifts = (generator.random(shape) < _GAIN_MOVES) & (scenario.surface == "active")
    cooling = np.append(np.geomspace(1, _COOLING, sweeps - 3), np.zeros(3))
    threshold = -generator.exponential(size=shape) * cooling[:, None, None] * heat
    return Moves(jump * ~lifts, draw * lifts, threshold)


solve_rate = functools.partial(_solve, solve_joint, Landscape)
solve_power = functools.partial(_solve, solve_joint_power, PowerLandscape)
