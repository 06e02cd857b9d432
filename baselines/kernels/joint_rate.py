"""Now `ris_env.kernels.joint_rate`."""

from ris_env.kernels.joint_rate import *  # noqa: F403
