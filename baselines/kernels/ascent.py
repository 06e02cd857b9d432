"""Now `ris_env.kernels.ascent`."""

from ris_env.kernels.ascent import *  # noqa: F403
