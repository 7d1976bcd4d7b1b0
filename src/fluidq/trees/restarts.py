"""Random restarts of the local search, and the choice of depth and α by cross-validation.

Each restart holds out its own fold of the points, and scores a tree for every depth and α on it.
The folds together choose the depth and α. The best trees there are then finished on all the points.
Both stages are pure functions that pickle, so any `map` gives the same result.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.threads import Map, thread_pool
from fluidq.trees.nodes import Branch, Leaf, Node, from_tree, to_tree
from fluidq.trees.problem import Problem, TreeSettings
from fluidq.trees.search import LocalSearch
from fluidq.trees.tree import Tree

Result = TypeVar("Result")

_FOLDS = 5  # scikit-learn's default
# The one-standard-error rule of CART, less a little so that one extra mistake counts on clean data
_STANDARD_ERRORS = 0.99
# The rest are judgements.
_FEWEST_POINTS = 40  # with fewer, a fold is too small to tell one tree from another
_LOWEST_ALPHA = 0.2  # as a share of the loss of a cheap mistake
_MOST_ALPHAS = 10
# The shares of a time limit by which each stage ends
_RESTARTS_END = 0.7
_FINISHING_END = 0.9
_WIDENING_END = 0.97
_BATCH = 256  # tasks handed out at a time, so that none is queued long after the time is up


class FitResult(NamedTuple):
    """The best tree, with the depth limit and the complexity that were chosen for it."""

    tree: Tree
    depth: int
    complexity: float


class Validated(NamedTuple):
    """A restart's tree at one depth and α, and its loss on each group of the restart's fold."""

    root: Node
    held_out: Floats


def search_trees(
    problem: Problem,
    start: Tree | None,
    seed: int,
    seconds: float,
    jobs: int | None,
    map: Map | None,
) -> FitResult:
    """Run the restarts with `map`, or else on `jobs` threads. Compiling is not timed."""
    with thread_pool(jobs) as threaded_map:
        _load_kernels()
        return Restarts(problem, start, seed).run(seconds, map or threaded_map)


class Restarts:
    """What the restarts of one fit share, such as the grid of depths and α."""

    def __init__(self, problem: Problem, start: Tree | None, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.start = None if start is None else from_tree(start)
        settings, totals = problem.settings, problem.loss.sum(axis=0)
        self.baseline = totals.min()  # the loss of the best single leaf
        self.depths = [depth for depth in settings.depths if start is None or depth >= start.depth]
        if settings.complexity is None:
            losses = problem.group_totals(problem.rows, problem.loss[:, totals.argmin()])
            self.alphas = _alpha_grid(losses)
        else:
            self.alphas = [float(settings.complexity * self.baseline)]
        if problem.group.max() + 1 < _FEWEST_POINTS:
            self.depths, self.alphas = self.depths[-1:], self.alphas[:1]
        self.validates = len(self.depths) * len(self.alphas) > 1

    def run(self, seconds: float, map: Map) -> FitResult:
        """Restart, finish the better half of the trees, and widen the margins of the best."""
        problem = self.problem
        restarting = Deadline(_RESTARTS_END * seconds)
        finishing = Deadline(_FINISHING_END * seconds)
        widening = Deadline(_WIDENING_END * seconds)
        restarts = _until(restarting, map, self._restart, problem.settings.restarts)
        setting = _one_standard_error(restarts)
        depth, alpha = list(product(self.depths, self.alphas[::-1]))[setting]

        search = LocalSearch(
            problem, problem.rows, alpha, np.random.default_rng(self.seed), finishing
        )
        roots = sorted((trees[setting].root for trees in restarts), key=search.objective)
        if self.validates and not finishing.expired:
            finalists = roots[: math.ceil(len(roots) / 2)]
            finish = partial(self._finish, depth, alpha, finalists)
            roots = _until(finishing, map, finish, len(finalists))
        if self.start is not None:
            roots.append(search.sweep(self.start))
        search.deadline = widening
        best = search.widen_margins(min(roots, key=search.objective))
        tree = to_tree(best, len(problem.columns), problem.loss.shape[1])
        return FitResult(tree, depth, float(alpha / (self.baseline or 1.0)))

    def _restart(self, deadline: Deadline, number: int) -> list[Validated]:
        """A tree for each depth, shallow first, and within it for each α, highest first.

        Each depth builds on the one before. Once a depth has not helped, it stands for the rest.
        """
        problem, rng = self.problem, np.random.default_rng([self.seed, 0, number])
        held = (problem.group % _FOLDS == number % _FOLDS) & self.validates
        training, fold = problem.rows[~held], problem.rows[held]
        searches = [LocalSearch(problem, training, alpha, rng, deadline) for alpha in self.alphas]
        root = self.start if self.start is not None and number % 2 == 0 else Leaf(0)
        trees: list[Validated] = []
        least, helping = np.inf, True
        for depth in self.depths:
            if helping:
                pruned = root = searches[0].optimise(root, depth)
                pruning_path = []
                for search in searches:
                    if isinstance(pruned, Branch):
                        pruned = search.sweep(pruned)
                    losses = pruned.losses(problem, fold)
                    pruning_path.append(Validated(pruned, problem.group_totals(fold, losses)))
                last, least = least, min(tree.held_out.sum() for tree in pruning_path)
                helping = least < last and not deadline.expired
            trees += pruning_path[::-1]
        return trees

    def _finish(
        self, depth: int, alpha: float, roots: list[Node], deadline: Deadline, number: int
    ) -> Node:
        """Improve one restart's tree on all the points."""
        rng = np.random.default_rng([self.seed, 1, number])
        search = LocalSearch(self.problem, self.problem.rows, alpha, rng, deadline)
        return search.optimise(search.refine(roots[number]), depth)


def _alpha_grid(losses: Floats) -> list[float]:
    """The values of α to try, ascending, given each group's loss under the best single leaf."""
    mistakes = losses[losses > 0]
    if not len(mistakes):
        return [0.0]
    mean = mistakes.mean()
    # Where mistakes cost little near a boundary, so must a term that places it well.
    cheap = np.clip(np.quantile(mistakes, 0.01), 1e-3 * mean, mean)
    # Luck alone lets a split mend about √n of n mistakes. The highest α refuses such a split.
    low, high = _LOWEST_ALPHA * cheap, math.sqrt(len(mistakes)) * mean
    count = min(_MOST_ALPHAS, 1 + round(math.log2(high / low)))
    return np.geomspace(low, high, count).tolist()


def _one_standard_error(restarts: list[list[Validated]]) -> int:
    """The setting with the smallest trees, among those that the folds cannot tell from the best.

    Every restart lists its trees in the same order of settings. Ties go to the earliest.
    """
    settings = list(zip(*restarts, strict=True))
    losses = np.array([np.concatenate([tree.held_out for tree in trees]) for trees in settings])
    excess = losses - losses[losses.sum(axis=1).argmin()]
    standard_error = np.sqrt((excess**2).sum(axis=1))
    terms = np.array([sum(tree.root.terms for tree in trees) for trees in settings])
    as_good = excess.sum(axis=1) <= _STANDARD_ERRORS * standard_error
    return int(np.where(as_good, terms, np.inf).argmin())


def _until(
    deadline: Deadline, map: Map, task: Callable[[Deadline, int], Result], count: int
) -> list[Result]:
    """The results of the numbered tasks that start in time. Task 0 always runs."""
    results: list[Result] = []
    for first in range(0, count, _BATCH):
        if results and deadline.expired:
            break
        done = map(partial(_unless_late, task, deadline), range(first, min(first + _BATCH, count)))
        results += [result for result in done if result is not None]
    return results


def _unless_late(
    task: Callable[[Deadline, int], Result], deadline: Deadline, number: int
) -> Result | None:
    return None if number and deadline.expired else task(deadline, number)


@cache
def _load_kernels() -> None:
    """Compile or load every kernel, by a tiny fit that needs them all."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(30, 2))
    loss = np.eye(2)[np.arange(30) % 2]
    settings = TreeSettings(depths=(1,), restarts=1)
    Restarts(Problem.of(points, loss, [[1, 1]], settings, rng), None, 0).run(math.inf, map)
