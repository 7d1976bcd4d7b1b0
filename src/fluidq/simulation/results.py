"""What a simulation found, with 95% confidence intervals across its replications."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidq.dispatch.table import Table
from fluidq.errors import InputError
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.objective import Loss, Objective
from fluidq.simulation.deadlock import Deadlock
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import Experiment
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from fluidq.display.queues import QueueChart

# The estimates of a `Simulation`, by what each has an entry for
ESTIMATES = {
    "network": (
        "cost",
        "holding_cost",
        "waiting_cost",
        "abandonment_cost",
        "tardiness_cost",
        "jobs",
        "time_in_system",
        "throughput",
        "time_in_system_p50",
        "time_in_system_p95",
        "on_time",
        "tardiness",
        "abandoned",
        "lost",
        "wip",
        "release_wait",
        "unfinished",
    ),
    "class": (
        "queue_lengths",
        "class_throughput",
        "service_level",
        "waiting_time",
        "waiting_time_p50",
        "waiting_time_p95",
        "time_in_class",
        "time_in_class_p50",
        "time_in_class_p95",
    ),
    "server": ("utilisation", "setup_share", "downtime", "overtime", "blocked"),
}
_UNKNOWN = Estimate(np.full(1, np.nan))


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductResults:
    """A product's figures, defined as in a `Simulation`. Its wait is that of its whole route."""

    finished: Estimate
    unfinished: Estimate
    time_in_system: Estimate
    time_in_system_p50: Estimate
    time_in_system_p95: Estimate
    waiting_time: Estimate
    waiting_time_p50: Estimate
    waiting_time_p95: Estimate
    on_time: Estimate
    abandoned: Estimate
    tardiness: Estimate = _UNKNOWN
    lost: Estimate = _UNKNOWN

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {figure.name: getattr(self, figure.name) for figure in fields(self)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """Averages over the time from `warmup` to `horizon`. Jobs in service count as in their queue.

    Attributes:
        policy: The name of what was simulated.
        preemptive: Whether some server could set a job aside for another.
        objective: What `value` holds: "cost" or "tardiness".
        unstable: Whether the queues grow without bound. The averages then grow with the horizon.
        deadlocks: By replication, for those that had one. The result is then `unstable`, and
            has no figures.
        settled: Whether the warm-up was long enough for these to be long-run averages. It is None
            where there is no long run: under a schedule that does not repeat, or without arrivals.
        cleared: Whether the horizon is just the time when the last run had no more to do.
        state: The jobs in each class at time 0.
        events: Arrivals, ends of service and changes of schedule, in all the replications.
        cost: The sum of the four costs below, for each unit of time.
        holding_cost, waiting_cost, abandonment_cost, tardiness_cost: Its parts.
        jobs: The jobs in the network, with those that await release.
        wip: Those on the floor.
        release_wait: The mean wait for release, which is a part of the times and the costs.
        time_in_system: The time that jobs spent in the network, for each job that finished. Those
            that gave up or were lost are left out.
        throughput: The jobs that finish in a unit of time.
        queue_lengths: The jobs in each class.
        class_throughput: The services that each class completes in a unit of time.
        utilisation: The time that each server works, as a share of its time on shift.
        setup_share, blocked, overtime: Its time in setups, with finished jobs that have no room,
            and beyond its shifts, as such a share.
        downtime: The share of its machines' time that goes to repairs and maintenance.
        waiting_time: From joining a class to the start of service.
        time_in_class: From joining it to the end of service. `_p50` and `_p95` are percentiles.
        service_level: The share of each class's arrivals that start within its target.
        on_time: The share of jobs that met their due date. One that gave up, was lost, or is
            unfinished and overdue, did not.
        tardiness: The mean time past the due date, with 0 for a job on time.
        abandoned, lost: The shares of arrivals that gave up, and that found no room.
        unfinished: The jobs left at the horizon.
        products: The figures of each product, by name.
        occupancy: For each server by name, the share of time with 0, 1, 2 and more machines in use.
        times: Even steps through a run or, if a schedule repeats, through its period.
        queues_over_time: The mean jobs in each class at those times.
        service_level_times: The starts of equal parts of that run or period, such as its hours.
        service_level_over_time: The service level of each class's arrivals in those parts.
    """

    network: Network
    policy: str
    preemptive: bool
    warmup: float
    horizon: float
    seed: int
    unstable: bool
    events: int
    holding_cost: Estimate
    jobs: Estimate
    time_in_system: Estimate
    throughput: Estimate
    queue_lengths: Estimate
    class_throughput: Estimate
    utilisation: Estimate
    objective: str = "cost"
    state: Floats | None = None
    settled: bool | None = None
    cleared: bool = False
    times: Floats | None = None
    queues_over_time: Floats | None = None
    service_level_times: Floats | None = None
    service_level_over_time: Floats | None = None
    cost: Estimate = _UNKNOWN
    waiting_cost: Estimate = _UNKNOWN
    abandonment_cost: Estimate = _UNKNOWN
    tardiness_cost: Estimate = _UNKNOWN
    time_in_system_p50: Estimate = _UNKNOWN
    time_in_system_p95: Estimate = _UNKNOWN
    on_time: Estimate = _UNKNOWN
    tardiness: Estimate = _UNKNOWN
    abandoned: Estimate = _UNKNOWN
    lost: Estimate = _UNKNOWN
    wip: Estimate = _UNKNOWN
    release_wait: Estimate = _UNKNOWN
    unfinished: Estimate = _UNKNOWN
    service_level: Estimate = _UNKNOWN
    waiting_time: Estimate = _UNKNOWN
    waiting_time_p50: Estimate = _UNKNOWN
    waiting_time_p95: Estimate = _UNKNOWN
    time_in_class: Estimate = _UNKNOWN
    time_in_class_p50: Estimate = _UNKNOWN
    time_in_class_p95: Estimate = _UNKNOWN
    setup_share: Estimate = _UNKNOWN
    downtime: Estimate = _UNKNOWN
    overtime: Estimate = _UNKNOWN
    blocked: Estimate = _UNKNOWN
    deadlocks: dict[int, Deadlock] = field(default_factory=dict)
    products: dict[str, ProductResults] = field(default_factory=dict)
    occupancy: dict[str, Floats] = field(default_factory=dict)
    # The settings and the compiled rule, from which a run can be repeated for its log
    experiment: Experiment | None = None
    table: Table | None = None

    def __repr__(self) -> str:
        outcome = "unstable" if self.unstable else f"{self.objective} {self.value}"
        return f"<Simulation of {quote(self.network.name)} under {self.policy}: {outcome}>"

    @property
    def replications(self) -> int:
        """The number of independent runs."""
        return len(self.jobs.samples)

    @property
    def value(self) -> Estimate:
        """The estimate that the objective names."""
        return getattr(self, self.objective)

    @property
    def loss(self) -> Loss:
        """What rules are ranked by."""
        if np.isnan(self.jobs.mean):
            return Loss(np.inf, np.inf)
        objective = Objective(self.network, self.objective)
        shortfall = objective.shortfall(self.service_level.mean, self.lost.mean)
        return Loss(shortfall, float(np.nan_to_num(self.value.mean)))

    @property
    def controls_release(self) -> bool:
        """Whether the network or the rule holds arrivals back."""
        return self.experiment is not None and self.experiment.controls_release

    @property
    def deadlock(self) -> str | None:
        """The first deadlock in words, if a run had one."""
        if not self.deadlocks:
            return None
        replication, first = next(iter(self.deadlocks.items()))
        return (
            f"{len(self.deadlocks):,} of {self.replications:,} runs locked. "
            f"Run {replication + 1:,} has {first}"
        )

    def cost_above(self, other: "Simulation") -> Estimate:
        """This `value` less another's, paired run by run on their common random numbers.

        The two may differ only in their policy, and in whether it preempts.
        """
        if not isinstance(other, Simulation):
            raise InputError(
                f"other is a {type(other).__name__}. Give a Simulation, from simulate."
            )
        alike = {
            "network": _same_system(self.network, other.network),
            "state": np.array_equal(self.state, other.state),  # type: ignore[arg-type]
        }
        for name in "seed", "replications", "horizon", "warmup", "objective":
            alike[name] = getattr(self, name) == getattr(other, name)
        if all(run.experiment and run.experiment.named_streams for run in (self, other)):
            alike["network"] = alike["state"] = True  # `compare` pairs different networks
        alike["horizon"] |= self.cleared and other.cleared
        differing = [name for name, same in alike.items() if not same]
        if differing:
            raise InputError(
                "simulations are paired only with the same seed and replications, on the same "
                f"network, state, horizon and warmup. These differ in: {', '.join(differing)}."
            )
        others = other.value.samples
        if self.objective == "cost":  # a run that was cleared costs no more over a longer time
            others = others * ((other.horizon - other.warmup) / (self.horizon - self.warmup))
        return Estimate(self.value.samples - others)

    def to_frame(self, by: str = "class") -> "DataFrame":
        """The estimates as a pandas data frame, with a row for each "class", "server" or "product".

        Each has a column of means, and one of half-widths whose name ends in `_ci95`.
        """
        if by not in ("class", "server", "product"):
            raise InputError(f'by is {quote(by)}, and must be "class", "server" or "product".')
        try:
            import pandas as pd
        except ImportError:
            raise InputError(
                "a data frame needs pandas. Install it with: pip install pandas"
            ) from None
        if by == "product":
            rows = [columns(product.estimates) for product in self.products.values()]
            return pd.DataFrame(rows, pd.Index(self.products, name=by))
        names = self.network.classes if by == "class" else self.network.servers
        estimates = {name: getattr(self, name) for name in ESTIMATES[by]}
        return pd.DataFrame(columns(estimates), pd.Index(names, name=by))

    def write_log(self, path: FilePath, replication: int = 0, interruptions: bool = False) -> None:
        """Write one run as CSV, with a row for each visit of a job to a class, from time 0.

        With `interruptions`, a visit has a row for each unbroken stretch on a machine.
        """
        from fluidq.simulation.log import write_log

        write_log(self, path, replication, interruptions)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the mean queues over time, or over one period of a repeating schedule."""
        from fluidq.display.queues import plot_queues

        return plot_queues(self.chart(), axes)

    def chart(self) -> "QueueChart":
        """The data that `plot` draws."""
        from fluidq.display.queues import QueueChart

        times, jobs = self.times, self.queues_over_time
        if times is None or jobs is None:
            raise InputError("this result holds no queues over time. Get one from simulate.")
        return QueueChart(self.network, self.policy, self.replications, self.horizon, times, jobs)


def columns(estimates: dict[str, Estimate]) -> dict[str, float | Floats]:
    """The means and the half-widths, under their names in JSON."""
    named: dict[str, float | Floats] = {}
    for name, estimate in estimates.items():
        named |= estimate.fields(name)
    return named


def _same_system(one: Network, other: Network) -> bool:
    """Whether two networks differ only in what no run depends on, once its state is given."""
    if one is other:
        return True
    unused: dict[str, Any] = {"initial": 0, "service_time_deviation": 0, "uncertainty_budget": 0}
    first, second = (net.replace(name="network", **unused).to_dict() for net in (one, other))
    return first == second
