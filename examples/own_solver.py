"""Add your own solver. `solve` scores its answer and checks the constraints.

python examples/own_solver.py
"""

import numpy as np

import baselines
import ris_bench
import ris_env


def best_of_random(csi: ris_env.CSI, *, seed: int = 0, tries: int = 16) -> baselines.Proposal:
    """The best of several `random` designs on each channel."""
    found = [baselines.solve("random", csi, seed=seed * tries + index) for index in range(tries)]
    winners = np.argmax([solution.objective for solution in found], axis=0)
    designs = [found[winner].design[channel] for channel, winner in enumerate(winners)]
    return baselines.Proposal(ris_env.Design.concatenate(designs), iterations=tries)


baselines.register_solver("best-of-16", best_of_random)
for row in ris_bench.compare(["best-of-16", "gradient"], count=100).rows:
    print(f"{row['contender']:12} {row['rate_bound']:.2f} bit/s/Hz  {row['share_of_joint']:.1%}")
