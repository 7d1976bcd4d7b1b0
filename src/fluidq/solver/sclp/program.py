"""The Rates-LP in standard form, with the perturbation that breaks its ties."""

from typing import NamedTuple

import numpy as np

from fluidq.network.routing import solve_traffic
from fluidq.solver.problem import FluidProblem
from fluidq.solver.sclp.sparse import ENTRY, Matrix
from fluidq.support.arrays import Floats, Ints

# The two parts of a perturbed number
EXACT = 0
SHIFT = 1

# The least scale of the supplies' shift, so that rounding does not hide it. A judgement.
LEAST_HEADROOM = 1e-3
# The shift in the cost of a robust server's α. From 0.02 to 0.2 it made little difference.
ALPHA_COST = 0.1


class Attempt(NamedTuple):
    """How one run differs from the next.

    Attributes:
        eps: The perturbation's size.
        idling: Whether to idle where serving a class gains exactly nothing.
        precise: Whether to refine every basis, widen near ties, and make no swaps.
        cost_share: Scales the shift in costs, beside that in supplies.
    """

    seed: int
    eps: float
    idling: bool
    precise: bool
    cost_share: float = 1.0


class Program(NamedTuple):
    """Minimise cost'z with [I A] z = supply, where A stacks G on H.

    The variables are the slopes, then the slacks, then the controls: row r's own variable is r.
    Each number is an exact part plus `eps` times a random shift. The two are carried apart, so
    that a tie stays a tie in the exact part, and the shift alone decides it.
    """

    classes: int
    eps: float
    precise: bool
    rows: Matrix  # of A, indexed by variable
    columns: Matrix  # of [I A], by variable
    supply: Floats  # (EXACT or SHIFT, variable); zero past the rows
    cost: Floats  # (EXACT or SHIFT, variable)
    jitter: Floats  # by variable, in [1, 2): breaks ties between pivots


def perturbed(problem: FluidProblem, attempt: Attempt) -> Program:
    seed, eps, idling, precise, cost_share = attempt
    classes, rows, class_of = problem.classes, len(problem.supply), problem.activity_class
    variables = rows + problem.controls
    noise = np.random.default_rng(seed).random((3, variables))
    supply, cost = np.zeros((2, 2, variables))
    supply[EXACT, :rows], cost[EXACT, :classes] = problem.supply, problem.holding_cost

    # The time to drain goes as 1 / (1 − load), so a busy network's load must shift less.
    headroom = max(1 - problem.load, LEAST_HEADROOM) if problem.load < 1 else 1.0
    supply[SHIFT, :classes] = headroom * (1 + noise[0, :classes]) / classes
    supply[SHIFT, classes:rows] = headroom * noise[0, classes:rows]
    # The slopes' costs break ties between classes. `ahead` falls by 1 to 2 with each service.
    typical = cost_share * (problem.holding_cost.mean() or 1.0)
    ahead = solve_traffic(problem.upstream, 1 + noise[1, :classes])
    shift = 1.1 * ahead.max() - ahead if idling else ahead
    cost[SHIFT, :classes] = typical * shift / np.sqrt(ahead.max())
    # The activities of one class have equal columns in G, so each needs a cost of its own. Over a
    # route these come to at most half of the job's own shift, so that it still gains by leaving.
    shared = rows + np.flatnonzero(np.bincount(class_of)[class_of] > 1)
    cost[SHIFT, shared] = 0.05 * typical * noise[1, shared] / np.sqrt(ahead.max())
    if problem.controls > len(class_of):
        cost[SHIFT] += typical * _dual_form_costs(problem, noise[1])

    row, variable, value = problem.row, problem.control + rows, problem.value
    unit = np.arange(rows)
    values = np.r_[np.ones(rows), value]
    columns = _matrix(np.r_[unit, variable], np.r_[unit, row], values, variables)
    by_row = _matrix(row, variable, value, rows)
    return Program(classes, eps, precise, by_row, columns, supply, cost, 1 + noise[2])


def _dual_form_costs(problem: FluidProblem, noise: Floats) -> Floats:
    """A robust server's spare capacity and its α have a cost, so that β takes all that is left.

    Where the server has room, its basis then need not change with the order of its flows.
    """
    classes, rows, activities = problem.classes, len(problem.supply), problem.activities
    cost, is_flow = np.zeros(len(noise)), problem.control < activities
    # Each such server has one row with a positive limit, which holds its α and then Γ β.
    entries = np.flatnonzero(~is_flow & (problem.supply[problem.row] > 0))
    is_beta = np.r_[np.diff(problem.row[entries]) != 0, True]
    alpha, beta = entries[~is_beta], entries[is_beta]
    cost[problem.row[beta]] = 1 + noise[problem.row[beta]]
    # Work that squeezes β raises Σ α by up to this multiple, which the cost of α allows for.
    budget = problem.value[beta[np.searchsorted(beta, alpha)]]
    multiple = budget / (budget + 1 - np.ceil(budget))
    alphas = rows + problem.control[alpha]
    cost[alphas] = ALPHA_COST * (1 + 0.1 * noise[alphas]) / multiple
    # A job's exit must gain more than all of that, or one that is free to hold would stay for ever.
    uses = np.flatnonzero(is_flow & np.isin(problem.row, problem.row[~is_flow]))
    work = np.bincount(problem.activity_class[problem.control[uses]], problem.value[uses], classes)
    cost[:classes] = 3 * ALPHA_COST * solve_traffic(problem.upstream, work.astype(float)).max()
    return cost


def _matrix(major: Ints, minor: Ints, value: Floats, size: int) -> Matrix:
    order = np.argsort(major, kind="stable")
    entries = np.empty(len(order), ENTRY)
    entries["index"], entries["value"] = minor[order], value[order]
    return Matrix(np.searchsorted(major[order], np.arange(size + 1)).astype(np.uint32), entries)
