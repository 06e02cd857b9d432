"""How fast `mm` and `socp` rise, by iteration and by CPU time."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import baselines
from ris_bench.figures import drawing
from ris_bench.figures.effort import Effort
from ris_bench.sweep_metrics import Samples
from ris_bench.sweep_result import Result
from ris_bench.tables import Row, mean_interval
from ris_env import CSI, Scenario

USERS = (1, 2, 3, 4, 5)
ITERATIONS = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)
MAX_ITERATIONS = {"mm": 1000, "socp": 100}
MATCH_TOLERANCE = 1e-3
"""The two have reached the same rate when within this share of the lower of their final rates."""

_STYLES: dict[str, dict[str, Any]] = {
    "mm": {"color": "C0", "marker": "."},
    "socp": {"color": "C1", "marker": ".", "linestyle": "--"},
}


@dataclasses.dataclass(frozen=True)
class Race:
    """All three solvers on one channel, in one job, so that one processor times them."""

    scenario: Scenario
    seed: int
    channel: int

    def describe(self) -> dict[str, Any]:
        """Everything that the answer depends on."""
        return {
            "race": MAX_ITERATIONS,
            "match_tolerance": MATCH_TOLERANCE,
            "scenario": self.scenario.to_dict(),
            "seed": self.seed,
            "channel": self.channel,
        }

    def run(self) -> Samples:
        """Each solver's rate and CPU seconds after each iteration, and its cost of the same rate."""
        csi = self.scenario.sample(1, self.seed, start=self.channel).csi()
        samples = {}
        for name in ("joint", *MAX_ITERATIONS):  # Imports and compilation are not timed.
            self._timed(name, csi, max_iterations=1)
        solution, seconds = self._timed("joint", csi)
        samples["joint rate"], samples["joint seconds"] = solution.objective, np.array([seconds])
        for name, most in MAX_ITERATIONS.items():
            solution, total = self._timed(name, csi, max_iterations=most)
            # The first iteration includes the set-up. The later ones share the rest evenly.
            start, first = (self._timed(name, csi, max_iterations=n)[1] for n in (0, 1))
            later = np.linspace(first, max(first, total), solution.iterations[0])
            samples[f"{name} rate"] = solution.history[0]
            samples[f"{name} seconds"] = np.concatenate([[start], later])
        goal = (1 - MATCH_TOLERANCE) * min(samples[f"{name} rate"][-1] for name in MAX_ITERATIONS)
        for name in MAX_ITERATIONS:
            needed = int(np.argmax(samples[f"{name} rate"] >= goal))
            seconds = self._timed(name, csi, max_iterations=needed)[1]
            samples[f"{name} match"] = np.array([goal, needed, seconds])
        return samples

    def _timed(self, name: str, csi: CSI, **options: int) -> tuple[baselines.Solution, float]:
        started = time.thread_time()
        solution = baselines.solve(name, csi, seed=self.seed, **options)
        return solution, time.thread_time() - started


@dataclasses.dataclass(frozen=True)
class Convergence:
    """The convergence figure."""

    base: Scenario
    effort: Effort
    seed: int

    def jobs(self) -> list[Race]:
        """All the work."""
        return [
            Race(self.base.replace(num_users=users), self.seed, channel)
            for users in USERS
            for channel in range(self.effort.conic)
        ]

    def rows(self, answers: Sequence[Samples]) -> list[Row]:
        """The `stage` column tells the curves from the matched rate and from `joint`'s answer."""
        rows, count = [], self.effort.conic
        for place, users in enumerate(USERS):
            races = answers[place * count : (place + 1) * count]
            for name, most in MAX_ITERATIONS.items():
                for step in (step for step in ITERATIONS if step <= most):
                    points = [_after(race, name, step) for race in races]
                    rows.append(_row(users, name, "curve", points))
                rows.append(_row(users, name, "same rate", [r[f"{name} match"] for r in races]))
            joint = [(race["joint rate"][0], np.nan, race["joint seconds"][0]) for race in races]
            rows.append(_row(users, "joint", "final", joint))
        return rows

    def draw(self, result: Result) -> Figure:
        """One row of panels for each number of users."""
        note = (
            f"Means over {self.effort.conic} channels. mm and socp share one closed-form start; "
            "a channel that has converged keeps its last rate and time."
        )
        figure, grid = drawing.new_figure(len(USERS), 2, note)
        figure.set_figheight(2.3 * len(USERS) + 0.9)
        for users, row in zip(USERS, grid, strict=True):
            (joint,) = result.select(num_users=users, solver="joint")
            for axes, across in zip(row, ("iteration", "cpu_seconds"), strict=True):
                for name, style in _STYLES.items():
                    curve = result.select(num_users=users, solver=name, stage="curve")
                    places = [point[across] for point in curve]
                    drawing.draw_means(axes, places, curve, "rate_bound", name, **style)
                axes.axhline(joint["rate_bound"], color="C2", linestyle=":", label="joint")
                axes.set_title(f"K = {users}")
            row[1].plot(joint["cpu_seconds"], joint["rate_bound"], "*", color="C2", markersize=11)
            drawing.mark_x(row[0], (0, 1, 10, 100, 1000), "symlog")
            row[0].set(xlabel="iteration", ylabel="rate bound (bit/s/Hz)")
            row[1].set(xlabel="CPU time (s)", xscale="log")
            low, high = row[0].get_ylim()
            spare = max(0.0, 1 - (high - low)) / 2  # Rounding noise must not fill a panel.
            row[0].set_ylim(low - spare, high + spare)
            drawing.add_legend(row)
        return figure


def _after(race: Samples, name: str, step: int) -> tuple[float, int, float]:
    last = min(step, len(race[f"{name} rate"]) - 1)
    return race[f"{name} rate"][last], step, race[f"{name} seconds"][last]


def _row(users: int, solver: str, stage: str, points: Sequence[Any]) -> Row:
    """From each channel's (rate, iteration, seconds)."""
    row: Row = {"num_users": users, "solver": solver, "stage": stage, "channels": len(points)}
    metrics = ("rate_bound", "iteration", "cpu_seconds")
    for metric, values in zip(metrics, np.transpose(points), strict=True):
        mean, half_width = (x if np.isfinite(x) else None for x in mean_interval(values))
        row |= {metric: mean, f"{metric}_ci95": half_width}
    return row
