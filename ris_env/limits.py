"""The largest sizes that the package accepts, chunks that keep memory flat, and slack on limits."""

from collections.abc import Iterator

from ris_env.errors import InputError

MAX_ANTENNAS = 1024
MAX_ELEMENTS = 65536
MAX_USERS = 256
MAX_CORRELATED_ELEMENTS = 4096
MAX_BATCH_BYTES = 4 * 2**30
CHUNK_BYTES = 16 * 2**20

TOLERANCE = 1e-6
"""The relative slack within which a design counts as meeting a limit."""

SINR_SLACK = 1e-6
"""Designs aim at (1 + SINR_SLACK) times the target SINR, which absorbs float32 rounding."""


def channel_bytes(num_antennas: int, num_elements: int, num_users: int) -> int:
    """The size of one realisation of the three links."""
    return 16 * (num_users * num_antennas + num_elements * (num_antennas + num_users))


def check_batch(count: int, bytes_each: int, alternative: str) -> None:
    """Refuse a batch that would not fit, before any of it is allocated."""
    if count * bytes_each > MAX_BATCH_BYTES:
        raise InputError(
            f"a batch of {count} needs {count * bytes_each / 2**30:.1f} GiB, over the limit of "
            f"{MAX_BATCH_BYTES // 2**30} GiB ({MAX_BATCH_BYTES // bytes_each} at this size); "
            f"{alternative}"
        )


def chunks(count: int, bytes_each: int) -> Iterator[slice]:
    """Consecutive slices of `range(count)` that hold at most `CHUNK_BYTES`, or one item."""
    size = max(1, CHUNK_BYTES // bytes_each)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))
