"""`ActiveRIS-Pilots-v0`."""

from ris_env.envs.pilots.control import Pilots

__all__ = ["Pilots"]
