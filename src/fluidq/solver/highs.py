"""Linear programs by HiGHS, which stop at a deadline."""

from threading import Event, Thread
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sparse

from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline

Bounds = tuple[Floats, Floats]

# The interior-point method says "unknown" of a solution that just misses its tolerance. That one
# will do, since the caller proves its own bound.
_SOLVED = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnknown


class Optimum(NamedTuple):
    values: Floats
    row_duals: Floats


class LinearProgram:
    """Minimise cost'z with bounds on A z and on z, by default z ≥ 0. The cost may change."""

    def __init__(self, A: sparse.csc_array, rows: Bounds, columns: Bounds | None = None) -> None:
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = A.shape
        lp.col_cost_ = zero = np.zeros(lp.num_col_)
        lp.row_lower_, lp.row_upper_ = rows
        lp.col_lower_, lp.col_upper_ = columns or (zero, zero + np.inf)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
        self._highs = highspy.Highs()
        self._highs.silent()
        self._is_valid = self._highs.passModel(lp) != highspy.HighsStatus.kError
        self._highs.HandleUserInterrupt = True

    def solve(self, cost: Floats, deadline: Deadline, **options: Any) -> Optimum | None:
        """None if there is no optimum in time. A thread runs it, as an iteration may be long."""
        if deadline.expired or not self._is_valid:
            return None
        highs = self._highs
        for name, value in options.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        ended = Event()

        def run() -> None:
            try:
                highs.run()
                # Without this, the thread can hang on Windows as it ends (HiGHS pull request 1886).
                highspy.Highs.resetGlobalScheduler(False)
            finally:
                ended.set()

        # Ctrl-C in `Thread.join` marks the thread as ended, and Python would exit under HiGHS.
        try:
            Thread(target=run).start()
            while not (ended.is_set() or deadline.expired):
                ended.wait(min(deadline.remaining, 0.05))
        finally:
            if running := not ended.is_set():
                highs.cancelSolve()
        if running or highs.getModelStatus() not in _SOLVED:
            return None
        solution = highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return None
        optimum = Optimum(np.array(solution.col_value), np.array(solution.row_dual))
        return optimum if all(np.isfinite(part).all() for part in optimum) else None
