"""Oracle solvers for the active-RIS problems, and their policy adapter."""

import functools

from baselines.oracle import OraclePolicy
from baselines.registry import SOLVERS, register_solver
from baselines.solution import Proposal, Solution
from baselines.solving import solve
from ris_env.old_paths import moved_module

__all__ = ["SOLVERS", "OraclePolicy", "Proposal", "Solution", "register_solver", "solve"]
__getattr__ = functools.partial(moved_module, __name__)
