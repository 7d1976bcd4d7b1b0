import numpy as np
import pytest
from scipy import sparse

from fluidq.solver.discrete import INTERIOR, VERTEX
from fluidq.solver.highs import LinearProgram
from fluidq.support.deadline import Deadline


@pytest.mark.parametrize("options", [VERTEX, INTERIOR])
@pytest.mark.parametrize(
    ("lower", "upper", "cost", "optimum"),
    [(1, 2, 1, 1), (-2, -1, 1, None), (1, np.inf, -1, None)],
    ids=["bounded", "infeasible", "unbounded"],
)
def test_only_an_optimum_is_returned(lower, upper, cost, optimum, options):
    rows = np.full(1, float(lower)), np.full(1, float(upper))
    program = LinearProgram(sparse.csc_array(np.ones((1, 2))), rows)
    found = program.solve(cost * np.array([1.0, 2]), Deadline(), **options | {"presolve": "off"})
    assert (found and found.values[0]) == pytest.approx(optimum, abs=1e-6)
