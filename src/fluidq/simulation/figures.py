"""The figures of one run, from its totals and from the jobs that are still in the network.

No figure may improve because a job gives up, is lost, or is left unfinished past its due date. A
job that gives up or is lost is left out of the times, and counts as late. An overdue job counts as
late too, and at its times so far if that makes a figure worse, since its whole times are longer
still. A job that waits for room or for release is waiting in the class that it is about to join.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq.objective import Averages
from fluidq.simulation import histogram
from fluidq.simulation.run import Run
from fluidq.simulation.state import DELAYED, NONE, OUTSIDE, SAME_INSTANT
from fluidq.simulation.template import RunTemplate
from fluidq.support.arrays import Floats

_PERCENTILES = (50, 95)


class Figures:
    """Of a run that has reached its horizon."""

    def __init__(self, template: RunTemplate, run: Run) -> None:
        self._template, self._run = template, run
        self._classes, self._products = run.sim.classes, run.sim.products
        self._duration = run.now - run.measured_from or np.nan
        self._jobs = jobs = run.jobs
        self._waiting = jobs[jobs["activity"] == NONE]
        is_overdue = template.dated[jobs["product"]] & (jobs["due"] * SAME_INSTANT < run.now)
        self._overdue = overdue = jobs[is_overdue]
        self._overdue_waiting = overdue[overdue["activity"] == NONE]
        self._overdue_visiting = overdue[overdue["status"] != DELAYED]

    @cached_property
    def averages(self) -> Averages:
        """What the objective prices."""
        waiting, overdue = self._waiting, self._overdue
        queue_time = self._by_class(waiting, self._measured_since(waiting["queued"]))
        overdue_time = self._by_product(overdue, self._measured_since(overdue["due"]))
        overdue_time += self._products["overdue_time"]
        names = [product.name for product in self._template.products]
        return Averages(
            jobs=self._run.job_time() / self._duration,
            waiting=(self._classes["queue_time"] + queue_time) / self._duration,
            giving_up=(self._classes["gave_up"] + self._classes["lost"]) / self._duration,
            overdue=dict(zip(names, (overdue_time / self._duration).tolist(), strict=True)),
            tardiness=float(self._tardiness(self._template.dated)),
        )

    @cached_property
    def service_levels(self) -> Floats:
        """The arrivals, and those that started in time, by class and interval of their arrival."""
        experiment, levels = self._template.experiment, self._run.sim.service_levels
        counts = np.zeros((2, len(self._classes), experiment.intervals))
        if len(levels):
            counts[:] = levels["arrivals"], levels["in_time"]
            queued, job_class = self._waiting["queued"], self._waiting["job_class"]
            missed = (
                self._run.now > (queued + self._classes["target_wait"][job_class]) * SAME_INSTANT
            )
            interval = (queued / experiment.cycle * experiment.intervals).astype(np.int64)
            np.add.at(counts[0], (job_class[missed], interval[missed] % experiment.intervals), 1)
            counts[:, np.isnan(experiment.objective.target_shares)] = 0
        return counts

    @property
    def lost(self) -> float:
        """The share of arrivals that found no room."""
        return float(ratio(self._products["lost"].sum(), self._products["arrived"].sum()))

    def of_network(self) -> dict[str, Any]:
        products, averages, dated = self._products, self.averages, self._template.dated
        costs = self._template.experiment.objective.costs(averages)
        outside = self._jobs["entered"][self._jobs["status"] == OUTSIDE]
        outside_time = self._run.sim.run["outside_time"][0] + self._measured_since(outside).sum()
        return {
            "cost": sum(costs),
            **costs._asdict(),
            "jobs": averages.jobs.sum(),
            "time_in_system": ratio(self._product_job_time.sum(), products["finished"].sum()),
            "throughput": products["finished"].sum() / self._duration,
            "on_time": ratio(products["on_time"] @ dated, self._due_count @ dated),
            "tardiness": averages.tardiness,
            "abandoned": ratio(products["gave_up"].sum(), products["arrived"].sum()),
            "lost": self.lost,
            "wip": averages.jobs.sum() - outside_time / self._duration,
            "release_wait": ratio(outside_time, (products["arrived"] - products["lost"]).sum()),
            "unfinished": len(self._jobs),
            **_named("time_in_system", self._percentiles[-1]),
        }

    def of_classes(self) -> dict[str, Any]:
        classes, now, n = self._classes, self._run.now, len(self._classes)
        waiting, visiting = self._overdue_waiting, self._overdue_visiting
        waits = self._by_class(waiting, now - waiting["queued"]), self._by_class(waiting)
        times = self._by_class(visiting, now - visiting["queued"]), self._by_class(visiting)
        arrivals, in_time = self.service_levels.sum(axis=2)
        return {
            "queue_lengths": self.averages.jobs,
            "class_throughput": classes["served"] / self._duration,
            "waiting_time": _mean(classes["waiting_time"], classes["starts"], *waits),
            "time_in_class": _mean(classes["time_in_class"], classes["served"], *times),
            "service_level": ratio(in_time, arrivals),
            **_named("waiting_time", self._percentiles[: 2 * n : 2]),
            **_named("time_in_class", self._percentiles[1 : 2 * n : 2]),
        }

    def of_products(self) -> dict[str, Any]:
        products, dated, first_row = self._products, self._template.dated, 2 * len(self._classes)
        waits = self._by_product(self._overdue, self._waits_so_far), self._by_product(self._overdue)
        return {
            "finished": products["finished"],
            "unfinished": self._by_product(self._jobs),
            "time_in_system": ratio(self._product_job_time, products["finished"]),
            "waiting_time": _mean(products["waiting_time"], products["finished"], *waits),
            "on_time": ratio(products["on_time"], np.where(dated, self._due_count, 0)),
            "tardiness": self._tardiness(np.diag(dated)),
            "abandoned": ratio(products["gave_up"], products["arrived"]),
            "lost": ratio(products["lost"], products["arrived"]),
            **_named("waiting_time", self._percentiles[first_row:-1:2]),
            **_named("time_in_system", self._percentiles[first_row + 1 : -1 : 2]),
        }

    def of_servers(self) -> dict[str, Any]:
        run, experiment = self._run, self._template.experiment
        in_use = np.array([shares @ np.arange(len(shares)) for shares in self.occupancy])
        setup_time, blocked_time = run.machine_time("setup_time"), run.blocked_time()
        working = in_use * self._duration - setup_time + run.machine_time("overlap_time")
        working -= blocked_time
        on_shift, owned = experiment.machine_time, experiment.network.most_machines * self._duration
        return {
            "utilisation": ratio(working, on_shift),
            "setup_share": ratio(setup_time, on_shift),
            "blocked": ratio(blocked_time, on_shift),
            "overtime": ratio(run.overtime(), on_shift),
            "downtime": ratio(run.machine_time("downtime"), owned),
        }

    @cached_property
    def occupancy(self) -> list[Floats]:
        """For each server, the share of time with 0, 1, 2 and more machines in use."""
        servers = range(len(self._run.sim.servers))
        return [np.trim_zeros(self._run.occupancy(j), "b") / self._duration for j in servers]

    @cached_property
    def _product_job_time(self) -> Floats:
        """The measured time in the network of all jobs but those that gave up."""
        unfinished = self._by_product(self._jobs, self._measured_since(self._jobs["entered"]))
        return self._products["job_time"] + unfinished

    @cached_property
    def _due_count(self) -> Floats:
        """The jobs that are known to be on time or not."""
        products = self._products
        gone = products["finished"] + products["gave_up"] + products["lost"]
        return gone + self._by_product(self._overdue)

    def _tardiness(self, chosen: Any) -> Floats:
        """The mean of the products that a vector marks, or that each column of a matrix does."""
        overdue, products = self._overdue, self._products
        so_far = (
            self._by_product(overdue, self._run.now - overdue["due"]),
            self._by_product(overdue),
        )
        totals = products["tardiness"], products["finished"], *so_far
        return _mean(*(total @ chosen for total in totals))

    @cached_property
    def _waits_so_far(self) -> Floats:
        jobs = self._overdue
        return jobs["waited"] + np.where(
            jobs["activity"] == NONE, self._run.now - jobs["queued"], 0
        )

    @cached_property
    def _percentiles(self) -> Floats:
        """A row for each histogram of the run, and a last one for the time in system of all."""
        now, pace, first_row = self._run.now, self._run.sim.run["pace"][0], 2 * len(self._classes)
        jobs, waiting, visiting = self._overdue, self._overdue_waiting, self._overdue_visiting
        product_rows = first_row + 2 * jobs["product"].astype(np.int64)
        finished_only = self._run.sim.histograms
        with_overdue = finished_only.copy()
        for rows, times in (
            (2 * waiting["job_class"], now - waiting["queued"]),
            (2 * visiting["job_class"] + 1, now - visiting["queued"]),
            (product_rows, self._waits_so_far),
            (product_rows + 1, now - jobs["entered"].clip(min=0)),
        ):
            histogram.add_all(with_overdue, rows.astype(np.int64), times * pace)
        shares = np.array(_PERCENTILES) / 100
        both = [
            np.r_[
                histogram.quantiles(rows, shares),
                histogram.quantiles(histogram.merged(rows[first_row + 1 :: 2]), shares),
            ]
            for rows in (finished_only, with_overdue)
        ]
        return np.fmax(*both) / pace

    def _measured_since(self, times: Floats) -> Floats:
        return self._run.now - times.clip(min=self._run.measured_from)

    def _by_class(self, jobs: Any, values: Floats | None = None) -> Floats:
        """The sum of some jobs' values, or their number."""
        return np.bincount(jobs["job_class"], values, len(self._classes)).astype(np.float64)

    def _by_product(self, jobs: Any, values: Floats | None = None) -> Floats:
        return np.bincount(jobs["product"], values, len(self._products)).astype(np.float64)


def ratio(total: ArrayLike, count: ArrayLike) -> Floats:
    """A mean, which is NaN if nothing was counted."""
    return np.divide(total, np.where(np.greater(count, 0), count, np.nan))


def _mean(total: Floats, count: Floats, total_so_far: Floats, unfinished: Floats) -> Floats:
    return np.fmax(ratio(total, count), ratio(total + total_so_far, count + unfinished))


def _named(figure: str, percentiles: Floats) -> dict[str, Floats]:
    return {f"{figure}_p{percent}": percentiles[..., k] for k, percent in enumerate(_PERCENTILES)}
