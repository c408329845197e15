"""A sparse quadratic program, written a block of rows at a time and solved by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from vil.kinematics import Array

Index = NDArray[np.intp]
Term = tuple[ArrayLike, ArrayLike]
"""Coefficients and the variables that they multiply, one of each for every row; a scalar serves all rows."""


class QuadraticProgram:
    def __init__(self) -> None:
        self._size = 0
        self._linear: list[tuple[Any, ...]] = []
        self._square: list[tuple[Any, ...]] = []
        self._equal: list[tuple[tuple[Term, ...], Array]] = []
        self._at_most: list[tuple[tuple[Term, ...], Array]] = []

    def variables(self, count: int) -> Index:
        self._size += count
        return np.arange(self._size - count, self._size)

    def cost(self, slope: ArrayLike, x: Index) -> None:
        self._linear.append((np.full(len(x), slope), x))

    def product_cost(self, weight: ArrayLike, x: Index, y: Index) -> None:
        """Adds weight·x·y, where no `x` was made after its `y`."""
        self._square.append((np.where(x == y, 2.0, 1.0) * np.asarray(weight), x, y))

    def equal(self, *terms: Term, to: Array) -> None:
        self._equal.append((terms, to))

    def at_most(self, *terms: Term, bound: Array) -> None:
        self._at_most.append((terms, bound))

    def solve(self, accuracy: float) -> Array | None:
        """The values of all variables, or `None` if the solver finds none."""
        size, rows, entries = self._size, 0, []
        for terms, side in self._equal + self._at_most:
            height = len(side)
            entries += [(np.full(height, c), rows + np.arange(height), np.full(height, x)) for c, x in terms]
            rows += height
        equalities = sum(len(side) for _, side in self._equal)
        slopes, where = map(np.concatenate, zip(*self._linear, strict=True))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        # It would double the time of each iteration and save none. The tolerances hold either way.
        settings.iterative_refinement_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        solution = clarabel.DefaultSolver(
            _matrix(self._square, size, size),
            np.bincount(where, slopes, size),
            _matrix(entries, rows, size),
            np.concatenate([side for _, side in self._equal + self._at_most]),
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(rows - equalities)],
            settings,
        ).solve()
        return np.array(solution.x) if str(solution.status).endswith("Solved") else None


def _matrix(entries: list[tuple[Any, ...]], height: int, width: int) -> Any:
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    used = values != 0
    return sparse.csc_matrix((values[used], (rows[used], columns[used])), shape=(height, width))
