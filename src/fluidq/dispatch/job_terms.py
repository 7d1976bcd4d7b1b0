"""The terms of a job's score. Each means the same in every class, so one weight serves them all.

A term is a sparse matrix with a row for each activity. Its first columns multiply the job's own
data, and the rest the signals of `ranking.py`. Stored policies hold only the weights, so a term's
definition must never change: add another in its place.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.ranking import JOB_FORMULA, QUEUE, SIGNAL_PART, Ranking, signal_count
from fluidq.dispatch.table import Table
from fluidq.network import Network
from fluidq.network.floor import batch_families, setup_of
from fluidq.network.products import Routes
from fluidq.support.arrays import Bools, Floats

Matrix = Any  # a sparse array of SciPy's
# A term's first columns, which are fields of `JOB_FORMULA`
_JOB_DATA = (
    "constant",
    "wait",
    "until_due",
    "behind",
    "late",
    "tied",
    "slack",
    "log_ratio",
    "log_weight",
)
# A look ahead covers so many steps of a route.
_STEPS = 5
# Each of those steps counts this share of the one before.
_DISCOUNT = 0.7
# Smaller parts of a term are dropped, which keeps a score quick.
_LEAST_PART = 0.1
# A job's slack allows each later step a wait of so many times its own time, as Vepsalainen and
# Morton (1987) advise.
_WAIT_ALLOWANCE = 2
# A class whose jobs never give up counts as so many times as patient as the most patient other.
_ENDLESS_PATIENCE = 1e6


class JobTerms:
    """The terms on one network.

    Attributes:
        indices: Each activity's index in a fluid plan, from 0 for its server's least to 1.
        fastest_server: For each class, the server at which its waiting jobs count as work.
        time: Each class's machine time there, allowing for batches and downtime.
        unit: The mean time of a service, to two digits.
    """

    def __init__(self, network: Network, indices: Floats | None = None) -> None:
        self.indices = np.zeros(len(network.server)) if indices is None else indices
        self.network, self.routes = network, Routes.of(network)
        self._job_class = network.activity_class
        n, m = len(network.classes), len(network.servers)
        first = Overflow.fastest_first(network).is_first
        self.fastest_server = network.server[first]
        self.time = network.fluid.service_time[first]
        flow = network.throughput if network.throughput.any() else None
        self.unit = float(f"{np.average(self.time, weights=flow):.2g}")
        # Where each class's signals are, in the order that `ranking.py` lists
        self.queues = queues = np.zeros(n, QUEUE)
        queues["work"], queues["congestion"] = self.fastest_server, m + self.fastest_server
        queues["logarithm"], queues["jobs"] = 2 * m + np.arange(n), 2 * m + 2 * n + np.arange(n)
        queues["fill"] = 2 * m + n + batch_families(network)
        queues["family"], queues["unit"] = queues["fill"] + 2 * n, self.unit
        queues["time"] = self.time / network.most_machines[self.fastest_server]
        queues["batch_size"] = network.floor.column("batch_size", n)
        self._shape = n, len(_JOB_DATA) + signal_count(m, n)
        self._matrices: dict[str, Matrix] = {}

    def __getitem__(self, name: str) -> Matrix:
        if name not in self._matrices:
            self._matrices[name] = sparse.csr_array(TERMS[name].build(self))
        return self._matrices[name]

    def can_tell_jobs_apart(self, name: str) -> bool:
        """Whether a term can differ between two jobs at one server."""
        matrix, server = self[name], self.network.server
        if matrix[:, 1 : len(_JOB_DATA)].count_nonzero():
            return True
        first = np.array([a[0] if len(a) else 0 for a in self.network.server_activities])
        return bool(abs(matrix - matrix[first[server]]).max() > 1e-9)

    def table(self, weights: Mapping[str, float]) -> Table:
        """The compiled rule with these weights."""
        total = sparse.csr_array((len(self._job_class), self._shape[1]))
        for name, weight in weights.items():
            total += weight * self[name]
        on_job = total[:, : len(_JOB_DATA)].toarray()
        signals = total[:, len(_JOB_DATA) :].sorted_indices()
        formulas, parts = np.zeros(len(on_job), JOB_FORMULA), np.zeros(signals.nnz, SIGNAL_PART)
        for field, column in zip(_JOB_DATA, on_job.T, strict=True):
            formulas[field] = column
        formulas["first"], formulas["stop"] = signals.indptr[:-1], signals.indptr[1:]
        formulas["to_go"] = self.routes.to_go[self._job_class]
        formulas["time_left"] = time_left = self.routes.remaining[self._job_class]
        later_steps = (time_left - self.network.service_time).clip(min=0)
        formulas["time_needed"] = time_left + _WAIT_ALLOWANCE * later_steps
        parts["signal"], parts["weight"] = signals.indices, signals.data
        return self._static_table._replace(ranking=Ranking(self.queues, formulas, parts))

    def of_job(self, field: str, values: ArrayLike = 1.0) -> Matrix:
        """A job's own datum, times a number for each activity."""
        rows = np.arange(len(self._job_class))
        columns = np.full_like(rows, _JOB_DATA.index(field))
        entries = np.broadcast_to(values, rows.shape), (rows, columns)
        return sparse.csr_array(entries, (len(rows), self._shape[1]))

    def of_class(self, field: str, values: Floats) -> Matrix:
        return self.of_job(field, values[self._job_class])

    def signal(self, field: str, values: ArrayLike, steps: Matrix) -> Matrix:
        """A signal of the classes that `steps` leads to, times a number for each of those."""
        rows = np.arange(self._shape[0])
        columns = len(_JOB_DATA) + self.queues[field].astype(np.int64)
        entries = np.broadcast_to(values, rows.shape).astype(np.float64), (rows, columns)
        return _without_small_parts(steps @ sparse.csr_array(entries, self._shape))[self._job_class]

    def step(self, k: int) -> Matrix:
        """The chance that a job is in each class, k steps on."""
        return self._steps[k]

    @cached_property
    def ahead(self) -> Matrix:
        """Those chances over the next few steps, with the nearer ones counting more."""
        return sum(_DISCOUNT ** (k - 1) * self._steps[k] for k in range(1, _STEPS + 1))

    @cached_property
    def tightness(self) -> Floats:
        """For each class, ((1 − the highest load) / (1 − its server's load))², from 0 to 1."""
        slack = (1 - self.network.loads).clip(min=0.01)
        return (slack.min() / slack)[self.fastest_server] ** 2

    @cached_property
    def has_setup(self) -> Bools:
        return np.array([setup_of(self.network, i) is not None for i in range(self._shape[0])])

    @cached_property
    def _steps(self) -> list[Matrix]:
        routing, n = self.network.routing, self._shape[0]
        onward = sparse.csr_array((routing.share, routing.target, routing.start), (n, n), copy=True)
        steps = [sparse.eye_array(n, format="csr"), onward]
        while len(steps) <= _STEPS:
            steps.append(_without_small_parts(steps[-1] @ onward, _LEAST_PART / 10))
        return steps

    @cached_property
    def _static_table(self) -> Table:
        return PriorityTrees.static(self.network).table


def _without_small_parts(matrix: Matrix, least: float = _LEAST_PART) -> Matrix:
    matrix.data[np.abs(matrix.data) < least] = 0
    matrix.eliminate_zeros()
    return matrix


def _log_cost(terms: JobTerms) -> Matrix:
    cost = terms.network.fluid.holding_cost
    return terms.of_class("constant", np.log((cost / (cost.max() or 1)).clip(min=1e-3)))


def _log_time(terms: JobTerms) -> Matrix:
    return terms.of_job("constant", np.log(terms.network.fluid.service_time / terms.unit))


def patience_of(network: Network) -> Floats:
    patience = network.floor.column("patience", len(network.classes))
    return np.where(patience > 0, patience, _ENDLESS_PATIENCE * (patience.max() or 1))


def _log_patience(terms: JobTerms) -> Matrix:
    return terms.of_class("constant", np.log(patience_of(terms.network) / terms.unit))


def _next_time(terms: JobTerms) -> Matrix:
    network = terms.network
    time = np.bincount(network.activity_class, network.service_time)
    return terms.of_class("constant", terms.step(1) @ (time / np.bincount(network.activity_class)))


class JobTerm(NamedTuple):
    meaning: str
    build: Callable[[JobTerms], Matrix]


CONGESTION = (
    "A server's congestion is w / (w + {unit}), where each machine has a time w of work waiting."
)
TERMS = {
    "wait": JobTerm("the job's time in this queue", lambda t: t.of_job("wait")),
    "behind": JobTerm(
        "how far it is behind an even pace from its entry to its due date",
        lambda t: t.of_job("behind"),
    ),
    "late": JobTerm(
        "how far it is behind an even pace to its due date, or 0 if ahead",
        lambda t: t.of_job("late"),
    ),
    "until_due": JobTerm("the time until its due date", lambda t: t.of_job("until_due")),
    "remaining": JobTerm(
        "the time that the rest of its route takes without waiting",
        lambda t: t.of_class("constant", t.routes.remaining),
    ),
    "critical_ratio": JobTerm(
        "the time until its due date, divided by the time that its route still takes",
        lambda t: t.of_class("until_due", 1 / t.routes.remaining),
    ),
    "log_ratio": JobTerm(
        "the log of its critical ratio, or 0 if that is below 1", lambda t: t.of_job("log_ratio")
    ),
    "slack": JobTerm(
        "its time to spare, if any, when each later step takes three times its service time",
        lambda t: t.of_job("slack"),
    ),
    "log_weight": JobTerm(
        "the log of its tardiness cost divided by the highest",
        lambda t: t.of_job("log_weight", float(t.network.floor.has("tardiness_cost"))),
    ),
    "tied": JobTerm(
        "1 if only this machine may take it",
        lambda t: t.of_job("tied", float(t.network.floor.has("same_machine_as"))),
    ),
    "progress": JobTerm(
        "the share of its route's time that is done",
        lambda t: t.of_class("constant", 1 - t.routes.to_go),
    ),
    "time": JobTerm(
        "its mean service time", lambda t: t.of_job("constant", t.network.service_time)
    ),
    "log_time": JobTerm("the log of its machine time divided by {unit}", _log_time),
    "log_cost": JobTerm("the log of its holding cost divided by the highest", _log_cost),
    "log_patience": JobTerm("the log of its mean patience divided by {unit}", _log_patience),
    "next_time": JobTerm("the mean service time of its next step", _next_time),
    "log_queue": JobTerm(
        "the log of 1 plus the jobs that wait in its class",
        lambda t: t.signal("logarithm", 1, t.step(0)),
    ),
    "next_work": JobTerm(
        "the time that each machine of its next server needs for the jobs that wait there",
        lambda t: t.signal("work", 1, t.step(1)),
    ),
    "congestion_1": JobTerm(
        "the congestion of its next server", lambda t: t.signal("congestion", 1, t.step(1))
    ),
    "congestion_2": JobTerm(
        "the congestion of its server two steps on", lambda t: t.signal("congestion", 1, t.step(2))
    ),
    "congestion_3": JobTerm(
        "the congestion of its server three steps on",
        lambda t: t.signal("congestion", 1, t.step(3)),
    ),
    "time_ahead": JobTerm(
        "the service times of its next steps divided by {unit}, the nearer ones counting more",
        lambda t: t.of_class("constant", t.ahead @ t.time / t.unit),
    ),
    "congestion_ahead": JobTerm(
        "the service times of its next steps divided by {unit}, each times its server's congestion",
        lambda t: t.signal("congestion", t.time / t.unit, t.ahead),
    ),
    "congested_log_time": JobTerm(
        "its own server's congestion, times the log of its machine time divided by {unit}",
        lambda t: t.signal("congestion", np.log(t.time / t.unit), t.step(0)),
    ),
    "log_next_queue": JobTerm(
        "the log of 1 plus the jobs that wait in its next class",
        lambda t: t.signal("logarithm", 1, t.step(1)),
    ),
    "bottleneck": JobTerm(
        "how near it is to the most heavily loaded servers",
        lambda t: t.of_class("constant", t.ahead @ t.tightness),
    ),
    "bottleneck_congestion": JobTerm(
        "how near it is to the most heavily loaded servers, times their congestion",
        lambda t: t.signal("congestion", t.tightness, t.ahead),
    ),
    "fluid_index": JobTerm(
        "its class's place among those of its server in the fluid plan, from 0 for last to 1",
        lambda t: t.of_job("constant", t.indices),
    ),
    "batch_fill": JobTerm(
        "how near it is to a batch step, times how full the next batch there is",
        lambda t: t.signal("fill", t.queues["batch_size"] > 1, t.ahead),
    ),
    "setup_run": JobTerm(
        "how near it is to a step with a setup, times the log of 1 plus the jobs that wait there",
        lambda t: t.signal("logarithm", t.has_setup, t.ahead),
    ),
}
