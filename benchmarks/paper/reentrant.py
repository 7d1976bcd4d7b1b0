"""The experiments on re-entrant lines."""

from contextlib import contextmanager
from functools import cache, partial

import numpy as np
from common import NETWORKS, network_in, timed
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.tree import DecisionTreeClassifier

import fluidq
from fluidq.control.comparison import Controls, distinct_rows
from fluidq.learning.cells.paper import labelled_states
from fluidq.learning.oracle import Oracle
from fluidq.learning.region import read_region
from fluidq.learning.scoring import is_optimal, score
from fluidq.learning.settings import Settings
from fluidq.learning.store import Store
from fluidq.learning.workers import workers
from paper import printed
from paper.table import Table, duration, percent

# The paper's inputs to Algorithm 1, and its test set
SAMPLES, SCALES, DEPTHS = 10_000, (0.5, 0.75, 5), (3, 5, 10)
TEST_STATES, TEST_SCALE = 2000, 10
TIMED_STATES = 100


class Cells:
    """Random cells of one line with these numbers of non-empty classes, and their test states."""

    def __init__(self, scale, servers, *sizes, family="paper"):
        self.scale, self.network = scale, _line(family, servers)
        classes = np.array(self.network.classes)
        orders = (np.random.default_rng([servers, size]).permutation(classes) for size in sizes)
        self.names = [order[:size].tolist() for order, size in zip(orders, sizes, strict=True)]
        self.region = read_region(self.network, self.names)
        count = scale.of(TEST_STATES) * len(sizes)
        self.tests = TEST_SCALE * self.region.draw(np.random.default_rng([*sizes, 0, 1]), count)

    @contextmanager
    def oracle(self):
        with workers(None) as map:
            yield Oracle(self.network, False, map, Store(self.scale.samples, self.network, False))

    def labelled(self, samples):
        """The states that Algorithm 1 trains on, solved now and saved for it."""
        with self.oracle() as oracle:
            return labelled_states(oracle, self.region, Settings(method="paper", samples=samples))

    def learn(self, **options):
        """A policy, its score and the seconds that it took to learn."""
        learn = partial(fluidq.learn, self.network, self.names, partition="together", test_states=0)
        policy, seconds = timed(lambda: learn(**options))
        with self.oracle() as oracle:
            return policy, score(oracle, policy.decider, self.tests, ""), seconds

    def by_the_paper(self, samples, **options):
        """As in the paper, the time is that of training alone."""
        self.labelled(samples)
        inputs = {"samples": samples, "scales": SCALES, "depths": DEPTHS}
        return self.learn(method="paper", cache=self.scale.samples, **inputs, **options)

    def cart(self, samples):
        """CART's accuracy, and the number of distinct controls. Its states all have length 1."""
        data = self.labelled(samples)
        first, labels = distinct_rows(Controls(self.network).levels(data["effort"]))
        split = ShuffleSplit(1, test_size=0.2, random_state=0)
        search = GridSearchCV(
            DecisionTreeClassifier(random_state=0), {"max_depth": DEPTHS}, cv=split
        )
        search.fit(data["states"], labels)
        with self.oracle() as oracle:
            tests = oracle.label(self.tests)
            effort = data["effort"][first][search.predict(tests.states / TEST_SCALE)]
            return is_optimal(oracle, tests, effort).mean(), len(first)

    def seconds(self, answer):
        return mean_seconds(answer, self.tests[:TIMED_STATES])


@cache
def _line(family, servers):
    return network_in(NETWORKS, f"{family}-{servers}")


def mean_seconds(answer, states):
    """For one state at a time, on one core."""
    answer(states[0])
    return timed(lambda: [answer(state) for state in states])[1] / len(states)


def _steps(row, scale, keys):
    return [partial(row, scale, *key) for key in keys if key[0] <= scale.most_servers]


def accuracy(scale):
    columns = "Servers", "Non-empty", "Controls (paper)", "Commonest", "CART", "Algorithm 1"
    columns += "Guided", "Paper", "Training (paper, h:mm)", "Guided, in all", "Speed-up (paper)"
    return Table("Speed and accuracy", columns, _steps(_accuracy_row, scale, printed.CELLS))


def _accuracy_row(scale, servers, size):
    cells, (their_controls, their_time, their_speed_up, theirs, _) = (
        Cells(scale, servers, size),
        printed.CELLS[servers, size],
    )
    cart, controls = cells.cart(scale.of(SAMPLES))
    policy, plain, training = cells.by_the_paper(scale.of(SAMPLES))
    _, guided, seconds = cells.learn(samples=None if scale.share == 1 else scale.of(SAMPLES))
    speed_up = cells.seconds(partial(fluidq.solve, cells.network)) / cells.seconds(policy.decide)
    shares = map(percent, (plain.commonest_share, cart, plain.accuracy, guided.accuracy))
    times = (
        f"{duration(training)} ({their_time})",
        duration(seconds),
        f"{speed_up:.0f} ({their_speed_up})",
    )
    return [[servers, size, f"{controls} ({their_controls})", *shares, f"{theirs}%", *times]]


def sparsity(scale):
    columns = "Servers", "Sparsity", "Algorithm 1", "Paper", "Training (paper, h:mm)"
    return Table(
        "Sparse splits, in the interior", columns, _steps(_sparse_row, scale, printed.SPARSE)
    )


def _sparse_row(scale, servers, share):
    cells = Cells(scale, servers, 3 * servers)
    result = cells.by_the_paper(scale.of(SAMPLES), sparsity=share)
    return [[servers, share, *_beside(result, printed.SPARSE[servers, share])]]


def sizes(scale):
    columns = "Non-empty", "Training points", "Algorithm 1", "Paper", "Training (paper, h:mm)"
    steps = [partial(_size_row, scale, *key) for key in printed.SIZES]
    return Table(
        "The training set's size on 7 servers, and one tree for three cells", columns, steps
    )


def _size_row(scale, cell_sizes, points):
    samples = scale.of(points // (1 + len(SCALES)) // len(cell_sizes))
    result = Cells(scale, 7, *cell_sizes).by_the_paper(samples)
    name = " ∪ ".join(map(str, cell_sizes))
    return [[name, f"{scale.of(points):,}", *_beside(result, printed.SIZES[cell_sizes, points])]]


def _beside(result, paper):
    (_, ours, seconds), (their_time, theirs) = result, paper
    return percent(ours.accuracy), f"{theirs}%", f"{duration(seconds)} ({their_time})"


def solver(scale):
    steps = _steps(_solver_row, scale, printed.CELLS)
    steps += [partial(_robust_solver_row, *item) for item in printed.ROBUST_SOLVER_SECONDS.items()]
    return Table("The solver's mean time", ("Network", "Non-empty", "Ours", "Paper"), steps)


def _solver_row(scale, servers, size):
    cells = Cells(scale, servers, size)
    ours = cells.seconds(partial(fluidq.solve, cells.network))
    return [[cells.network.name, size, *_milliseconds(ours, printed.CELLS[servers, size][-1])]]


def _robust_solver_row(name, theirs):
    network = fluidq.load_network(name)
    states = read_region(network, "all").draw(np.random.default_rng(0), TIMED_STATES)
    ours = mean_seconds(partial(fluidq.solve, network, robust=True), states)
    return [[f"{name}, robust", "any", *_milliseconds(ours, theirs)]]


def _milliseconds(ours, theirs):
    return f"{ours * 1e3:.2f} ms", f"{theirs * 1e3:.1f} ms"
