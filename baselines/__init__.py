"""Oracle solvers for the active-RIS problems, and their policy adapter."""

from baselines.oracle import OraclePolicy
from baselines.registry import SOLVERS, register_solver
from baselines.solution import Proposal, Solution
from baselines.solving import solve

__all__ = ["SOLVERS", "OraclePolicy", "Proposal", "Solution", "register_solver", "solve"]
