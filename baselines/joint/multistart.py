"""What the two joint solvers share: starting points, the race between them, and threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from baselines.solution import Proposal
from ris_env import CSI, Design, limits
from ris_env.arrays import Real
from ris_env.errors import check_count, check_number
from ris_env.landscape import race as race
from ris_env.landscape.points import random_phases


def check_options(starts: int, max_iterations: int, tolerance: float, threads: int) -> None:
    """Refuse settings that no search can run with."""
    check_count("starts", starts, 1, 4096)
    check_count("max_iterations", max_iterations)
    check_count("threads", threads, 1, 1024)
    check_number("tolerance", tolerance, 0, 1)


def starting_phases(csi: CSI, starts: int, generator: np.random.Generator) -> Real:
    """Random phases [B, S, M]. All channels share them, so that none depends on its batch."""
    return random_phases(csi.scenario, len(csi), starts, generator)


def in_threads(solver: Callable[[CSI], Proposal], csi: CSI, starts: int, threads: int) -> Proposal:
    """Solve the batch in small parts. The kernels release the GIL, so threads run in parallel."""
    point_bytes = 16 * starts * (csi.scenario.num_elements + csi.scenario.num_users**2)
    # With few starts, a part needs more channels to outweigh the calls that it takes.
    share = min(math.ceil(len(csi) / threads), max(32, 768 // starts))
    bytes_each = max(point_bytes, limits.CHUNK_BYTES // share)
    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(solver, [csi[part] for part in limits.chunks(len(csi), bytes_each)]))
    return Proposal(
        Design.concatenate([part.design for part in parts]),
        np.concatenate([part.iterations for part in parts]),
        [reason for part in parts for reason in part.stop_reason],
    )
