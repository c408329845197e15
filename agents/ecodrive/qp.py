"""Dense quadratic programs, and the solvers that users may choose."""

import warnings
from typing import Literal

import daqp
import numpy as np

from vil import InputError
from vil.kinematics import Array

Solver = Literal["daqp", "clarabel", "mosek"]
FAR = 1e30
"""Stands for no bound."""
TOLERANCE = 1e-3
"""By how much an answer may break a constraint, in that constraint's own unit."""


def solve_qp(H: Array, f: Array, A: Array, lower: Array, upper: Array, solver: Solver) -> Array | None:
    """Minimise x'Hx/2 + f'x with `lower <= [x; Ax] <= upper`. No answer is trusted until it is checked."""
    if solver == "daqp":
        x = daqp.solve(H, f, A, upper, lower)[0]
    else:
        import cvxpy as cp

        variable = cp.Variable(len(f))
        rows = np.vstack([np.eye(len(f)), A])
        above, below = lower > -FAR, upper < FAR
        cost = cp.quad_form(variable, cp.psd_wrap(H)) / 2 + f @ variable
        constraints = [rows[above] @ variable >= lower[above], rows[below] @ variable <= upper[below]]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Inaccurate answers are for the check below to judge.
                # Always by name: left to choose, CVXPY takes MOSEK even where it has no licence.
                cp.Problem(cp.Minimize(cost), constraints).solve(solver=solver.upper())
        except cp.SolverError:
            return None
        if (x := variable.value) is None:
            return None
    values = np.concatenate((x, A @ x))
    return np.asarray(x) if np.maximum(lower - values, values - upper).max() <= TOLERANCE else None


def check_solver(solver: Solver) -> None:
    """Find out before the car moves whether the solver can run."""
    if solver not in ("daqp", "clarabel", "mosek"):
        raise InputError(f"Unknown solver '{solver}'. Choose daqp, clarabel or mosek.")
    if solver == "mosek":
        try:
            import mosek
        except (ImportError, OSError) as error:
            raise InputError(
                f"This needs the 'mosek' extra ({error}). Install it with: pip install \"vil[mosek]\""
            ) from None
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise InputError(
                f"MOSEK has no usable licence ({error.errno!r}). "
                "Put one in ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE, or use --solver clarabel."
            ) from None
