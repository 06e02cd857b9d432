"""Random steps on every id, checked: python examples/soak.py [--steps 1000000]

It fails on a NaN, on a broken constraint, and on growth in memory.
"""

import argparse
import sys
import time
from typing import Any

import gymnasium
import numpy as np

import ris_env
from ris_bench.running.meters import peak_memory_bytes
from ris_env import formulas
from ris_env.outage import meets_outage_limits

COPIES = 250
ALLOWED_GROWTH_MIB = 16


def random_actions(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Uniform actions, among which are zeros and corners of the box."""
    actions = generator.uniform(-1, 1, shape).astype(np.float32)
    kinds = generator.integers(10, size=len(actions))
    actions[kinds == 0] = 0
    actions[kinds == 1] = np.sign(actions[kinds == 1])
    return actions


def count_broken(env: Any) -> int:
    """The copies whose design breaks a constraint that the environment promises to keep."""
    csi, design = env.csi, env.design
    kept = formulas.meets_gain_limits(csi, design)
    if env.settings.task == "rate":
        kept &= formulas.meets_budgets(csi, design)
    elif env.settings.constraints == "project":
        kept &= meets_outage_limits(csi, design)
    return int((~kept).sum())


def soak(env_id: str, steps: int, seed: int, max_gain_db: float) -> bool:
    """Run one id, print its line, and return whether it passed."""
    env = gymnasium.make_vec(env_id, COPIES, autoreset_mode="Disabled", max_gain_db=max_gain_db)
    generator, rounds = np.random.default_rng(seed), -(-steps // COPIES)
    not_finite = broken = 0
    started = time.process_time()
    env.reset(seed=seed)
    for index in range(rounds):
        actions = random_actions(generator, env.action_space.shape)
        observation, reward, terminated, _, info = env.step(actions)
        outputs = (observation, reward, *info.values())
        not_finite += sum(int((~np.isfinite(values)).sum()) for values in outputs)
        broken += count_broken(env)
        if terminated.all():
            not_finite += int((~np.isfinite(env.reset()[0])).sum())
        if index <= max(rounds // 10, 16):  # Until then kernels load and buffers settle.
            settled = peak_memory_bytes() / 2**20
    growth = peak_memory_bytes() / 2**20 - settled
    print(
        f"{env_id:24} {rounds * COPIES} steps, {not_finite} not finite, {broken} broken, "
        f"memory +{growth:.1f} MiB, {time.process_time() - started:.0f} s",
        flush=True,
    )
    return not_finite == broken == 0 and growth <= ALLOWED_GROWTH_MIB


def main() -> int:
    """Exit status 1 if any id fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10**6, help="for each id")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--max-gain-db", type=float, default=60, help="at 60 the RIS budget binds")
    options = vars(parser.parse_args())
    if options["steps"] < 1:
        parser.error("--steps must be at least 1")
    # The refine ids are smaller and go first, so that no earlier peak can hide their growth.
    ids = sorted(ris_env.ENVIRONMENTS, key=lambda env_id: "Direct" in env_id)
    passed = [soak(env_id, **options) for env_id in ids]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
