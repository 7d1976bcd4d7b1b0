"""The experiments on re-entrant lines."""

from contextlib import contextmanager
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from common import NETWORKS, network_in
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
from paper.table import Table, duration, percent, timed

# The paper's inputs to Algorithm 1
SAMPLES, SCALES, DEPTHS = 10_000, (0.5, 0.75, 5), (3, 5, 10)
# Our test has five times the paper's states, and their length is the paper's.
TEST_STATES, TEST_SCALE = 10_000, 10
TIMED_STATES = 100
# A random line of ours from the same ranges, by its servers
OTHER_LINE = 9


class Run(NamedTuple):
    """One run of the default method, in a cell of a line. None stands for an option's default."""

    servers: int
    size: int
    samples: int | None = None
    time_limit: float | None = None
    sparsity: float | None = None
    robust: bool = False


# The points of the learning curves
CURVES = [
    Run(14, 42, time_limit=120),
    Run(20, 60, samples=2500),
    Run(20, 60),
    Run(20, 60, time_limit=600),
    Run(33, 99, samples=1500),
    Run(33, 99),
    Run(33, 99, time_limit=600),
    Run(7, 21, samples=2500, robust=True),
    Run(7, 21, robust=True),
    Run(7, 21, samples=400_000, robust=True),
    Run(20, 30, time_limit=120),
]


class Cells:
    """Random cells of one line with these numbers of non-empty classes, and their test states."""

    def __init__(self, scale, servers, *sizes, family="paper", robust=False):
        self.scale, self.network, self.robust = scale, _line(family, servers), robust
        classes = np.array(self.network.classes)
        orders = (np.random.default_rng([servers, size]).permutation(classes) for size in sizes)
        self.names = [order[:size].tolist() for order, size in zip(orders, sizes, strict=True)]
        self.region = read_region(self.network, self.names)
        count = scale.of(TEST_STATES) * len(sizes)
        self.tests = TEST_SCALE * self.region.draw(np.random.default_rng([*sizes, 0, 1]), count)

    @contextmanager
    def oracle(self):
        store = Store(self.scale.samples, self.network, self.robust)
        with workers(self.scale.jobs) as map:
            yield Oracle(self.network, self.robust, map, store)

    def labelled(self, samples):
        """The states that Algorithm 1 trains on, solved now and saved for it."""
        with self.oracle() as oracle:
            return labelled_states(oracle, self.region, Settings(method="paper", samples=samples))

    def learn(self, **options):
        """A policy, its score and the seconds that it took to learn."""
        options |= {"partition": "together", "test_states": 0, "jobs": self.scale.jobs}
        learn = partial(fluidq.learn, self.network, self.names, self.robust, **options)
        policy, seconds = timed(learn)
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


@cache
def _guided(scale, run, family="paper"):
    """By the default method. The time includes the solves."""
    samples = scale.of(min(run.samples or SAMPLES, SAMPLES)) if scale.share < 1 else run.samples
    cells = Cells(scale, run.servers, run.size, family=family, robust=run.robust)
    return cells.learn(samples=samples, time_limit=run.time_limit, sparsity=run.sparsity)


def mean_seconds(answer, states):
    """For one state at a time, on one core."""
    answer(states[0])
    return timed(lambda: [answer(state) for state in states])[1] / len(states)


def _steps(row, scale, keys):
    return [partial(row, scale, *key) for key in keys if key[0] <= scale.most_servers]


def accuracy(scale):
    columns = "Line", "Non-empty", "Controls (paper)", "Commonest", "CART", "Algorithm 1"
    columns += "Training (paper, h:mm)", "Guided", "Its rules", "Its time", "Speed-up (paper)"
    steps = _steps(_accuracy_row, scale, printed.CELLS)
    steps.append(partial(_accuracy_row, scale, OTHER_LINE, 3 * OTHER_LINE, family="reentrant"))
    return Table("Speed and accuracy. The paper prints 100% for each of its cells.", columns, steps)


def _accuracy_row(scale, servers, size, **line):
    cells = Cells(scale, servers, size, **line)
    cart, controls = cells.cart(scale.of(SAMPLES))
    policy, plain, training = cells.by_the_paper(scale.of(SAMPLES))
    guided_policy, guided, seconds = _guided(scale, Run(servers, size), **line)
    speed_up = cells.seconds(partial(fluidq.solve, cells.network)) / cells.seconds(policy.decide)
    paired = [controls, duration(training), f"{speed_up:.0f}"]
    if not line:
        theirs = printed.CELLS[servers, size]
        paired = [f"{ours} ({theirs[k]})" for k, ours in enumerate(paired)]
    controls, training, speed_up = paired
    shares = map(percent, (plain.commonest_share, cart, plain.accuracy))
    by_default = percent(guided.accuracy), f"{guided_policy.decider.leaves:,}", duration(seconds)
    return [[cells.network.name, size, controls, *shares, training, *by_default, speed_up]]


def curves(scale):
    columns = "Line", "Non-empty", "Time limit", "Solves", "Commonest", "Guided", "Rules", "Time"
    return Table("Learning curves", columns, _steps(_curve_row, scale, CURVES))


def _curve_row(scale, *options):
    run = Run(*options)
    policy, result, seconds = _guided(scale, run)
    name = policy.network.name + (", robust" if run.robust else "")
    limit = duration(run.time_limit) if run.time_limit else ""
    shares = map(percent, (result.commonest_share, result.accuracy))
    solves, rules = f"{policy.learning['solves']:,}", f"{policy.decider.leaves:,}"
    return [[name, run.size, limit, solves, *shares, rules, duration(seconds)]]


def sparsity(scale):
    columns = "Servers", "Sparsity", "Algorithm 1", "Paper", "Training (paper, h:mm)", "Guided"
    return Table(
        "Sparse splits, in the interior", columns, _steps(_sparse_row, scale, printed.SPARSE)
    )


def _sparse_row(scale, servers, share):
    """The default method runs only under the tighter limit, as that policy meets both."""
    result = Cells(scale, servers, 3 * servers).by_the_paper(scale.of(SAMPLES), sparsity=share)
    guided = ""
    if share == min(limit for _, limit in printed.SPARSE):
        guided = percent(_guided(scale, Run(servers, 3 * servers, sparsity=share))[1].accuracy)
    return [[servers, share, *_beside(result, printed.SPARSE[servers, share]), guided]]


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
