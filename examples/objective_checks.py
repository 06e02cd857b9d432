"""The figures of docs/objectives.md: python examples/objective_checks.py [channels]"""

import dataclasses
import sys
import time
from typing import Any

import numpy as np

import baselines
import ris_env
from ris_env import Channels, Outcome, Scenario


def efficiency(outcome: Outcome) -> np.ndarray:
    """Sum rate over all power."""
    circuits_w = outcome.scenario.bs_circuit_w + outcome.scenario.ris_circuit_w
    return outcome.rates.sum(axis=1) / (outcome.bs_power_w + outcome.ris_power_w + circuits_w)


COPIES = {
    "sum-rate": lambda outcome: outcome.rates.sum(axis=1),
    "proportional-fair": lambda outcome: np.exp(np.log(outcome.rates).mean(axis=1)),
    "energy-efficiency": efficiency,
    "min-rate": lambda outcome: outcome.rates.min(axis=1),
    "min-rate, smoothed": lambda outcome: (outcome.rates**-50).mean(axis=1) ** (-1 / 50),
}


def known(channels: Channels, model: str = "prior", **fields: Any) -> ris_env.CSI:
    """The CSI of the same links, with some fields of the scenario changed."""
    return dataclasses.replace(channels, scenario=channels.scenario.replace(**fields)).csi(model)


def copy_against_built_in(channels: Channels, name: str) -> tuple[float, float]:
    """The share of the built-in objective that a user's copy reaches, and its share of the time."""
    ris_env.register_objective("copy", COPIES[name])
    judge, results = known(channels, objective=name.split(",")[0]), []
    for csi in (known(channels, objective="copy"), judge):
        baselines.solve("joint", csi[0])
        started = time.process_time()
        design = baselines.solve("joint", csi).design
        results.append(
            [ris_env.objective_value(judge, design).mean(), time.process_time() - started]
        )
    share, slowdown = np.divide(*results)
    return share, slowdown


def efficiency_against_scan(channels: Channels, powers: int = 41) -> float:
    """The mean share of each channel's best sum-rate design over the top 10 dB of BS powers."""
    judge = known(channels, objective="energy-efficiency")
    top_dbm = 10 * np.log10(1000 * judge.scenario.bs_budget_w)
    scan = [
        baselines.solve("joint", known(channels, bs_transmit_dbm=dbm)).design
        for dbm in np.linspace(top_dbm - 10, top_dbm, powers)
    ]
    best = np.max([ris_env.objective_value(judge, design) for design in scan], axis=0)
    return (baselines.solve("joint", judge).objective / best).mean()


def power_for_min_rate(channels: Channels) -> np.ndarray:
    """What `joint-power` needs for the rate that `min-rate` found, over the BS budget."""
    csi = known(channels, "perfect", surface="passive", objective="min-rate")
    needs_w = [
        baselines.solve(
            "joint-power", known(channels[index], "perfect", surface="passive", target_rate=rate)
        ).objective[0]
        for index, rate in enumerate(baselines.solve("joint", csi).objective)
    ]
    return np.array(needs_w) / csi.scenario.bs_budget_w


if __name__ == "__main__":
    channels = Scenario().sample(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    for name in COPIES:
        share, slowdown = copy_against_built_in(channels, name)
        print(f"a copy of {name}: {share:.2%} in {slowdown:.1f} times the time")
    print(f"energy-efficiency against a scan: {efficiency_against_scan(channels):.2%}")
    needs = power_for_min_rate(channels)
    print(f"power for the min-rate: {needs.min():.2%} to {needs.max():.2%} of the budget")
