"""What the solvers that use cvxpy share.

Their models are real and follow cvxpy's DPP rules, so each is compiled on its first solve alone.
"""

import numbers
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ris_env.arrays import Complex, Real
from ris_env.errors import InputError


def solve_conic(
    problem: cp.Problem, solver: str, warm_start: bool = False, **settings: Any
) -> bool:
    """Whether the solver left finite values in the variables. The caller must still check them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=solver, warm_start=warm_start, enforce_dpp=True, **settings)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and all(
        variable.value is not None and np.isfinite(variable.value).all()
        for variable in problem.variables()
    )


def real_form(matrix: Complex) -> Real:
    """The matrix that acts on [Re x; Im x] as `matrix` acts on x."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def check_tolerance(value: object) -> float:
    """Refuse a relative tolerance that is not a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"tolerance must be a number from 0 to 1, not {value!r}")
    return float(value)
