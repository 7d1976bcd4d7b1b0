"""A run in progress, from Python's side: advancing it, and reading its totals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluidq.simulation.calendar import with_more_clocks
from fluidq.simulation.engine import advance
from fluidq.simulation.state import (
    BLOCKING,
    DELAYED,
    FREE,
    IN_SERVICE,
    JOB,
    FloorState,
    SimulationState,
)
from fluidq.support.arrays import Floats, Records
from fluidq.support.deadline import cancelled

# The engine returns after this many events, a tenth of a second, so that Ctrl-C is heard.
_EVENTS_AT_A_TIME = 500_000
# How many rows of the log are held before they are passed on
_LOG_ROWS = 100_000
_CLASS_TOTALS = (
    *("job_time", "queue_time", "waiting_time", "time_in_class"),
    *("starts", "served", "gave_up", "lost"),
)
_PRODUCT_TOTALS = (
    *("job_time", "waiting_time", "tardiness", "overdue_time"),
    *("arrived", "finished", "on_time", "gave_up", "lost"),
)
# Each of a machine's totals, and the time up to which it is counted in advance
_COUNTED_UNTIL = {
    "downtime": "down_until",
    "setup_time": "setup_until",
    "overlap_time": "overlap_until",
}


@dataclass
class Run:
    sim: SimulationState
    floor: FloorState | None
    _write: Callable[[Records], None] | None = None

    @property
    def now(self) -> float:
        return float(self.sim.run["now"][0])

    @property
    def measured_from(self) -> float:
        return float(self.sim.run["measured_from"][0])

    @property
    def is_full(self) -> bool:
        return bool(self.sim.run["jobs"][0] >= self.sim.run["most_jobs"][0])

    @property
    def is_serving(self) -> bool:
        """Whether some job is on its way to a next step."""
        return bool(np.isin(self.jobs["status"], (IN_SERVICE, DELAYED)).any())

    @property
    def jobs(self) -> Records:
        """The records of the jobs that are in the network."""
        used = self.sim.records[len(self.sim.classes) : self.sim.run["fresh_record"][0]]
        return used[used["status"] != FREE]

    def warm_up(self, time: float) -> None:
        """Run to a time, and measure from there. At time 0, the initial jobs count as arrivals."""
        sim = self.sim
        if time == 0:
            np.add.at(sim.products["arrived"], self.jobs["product"], 1)
            return
        self.through(np.array([time]))
        sim.run["measured_from"] = sim.classes["changed"] = sim.servers["in_use_since"] = self.now
        for total in _CLASS_TOTALS:
            sim.classes[total] = 0
        for total in _PRODUCT_TOTALS:
            sim.products[total] = 0
        for totals in sim.servers["overtime"], sim.occupancy, sim.service_levels, sim.histograms:
            totals[...] = 0
        sim.run["outside_time"] = 0
        if self.floor is not None:
            self.floor.machines["blocked_time"] = 0
            for total, until in _COUNTED_UNTIL.items():
                self.floor.machines[total] = (self.floor.machines[until] - self.now).clip(min=0)

    def log_to(self, write: Callable[[Records], None], interruptions: bool = False) -> None:
        """Pass on, in batches, the record of each job whose visit ends or else is interrupted."""
        batch_size = self.floor.classes["batch_size"].max() if self.floor else 1
        # Between two looks at the log, a machine stops at most thrice: for its shift, for another
        # job, and at the next event.
        spare_rows = 3 * (int(self.sim.run["machines"][0]) + 1) * int(batch_size)
        self.sim.run["most_logged"], self.sim.run["logs_interruptions"] = _LOG_ROWS, interruptions
        self.sim, self._write = self.sim._replace(log=np.empty(_LOG_ROWS + spare_rows, JOB)), write

    def through(self, stops: Floats) -> Floats:
        """The jobs at each stop that the run reaches before the network is full."""
        seen, reached = np.empty((len(stops), len(self.sim.jobs))), 0
        while reached < len(stops) and not self.is_full and not cancelled():
            run = self.sim.run[0]
            if run["jobs"] >= run["room"]:
                self._make_room()
            reached += advance(
                self.sim, self.floor, stops[reached:], seen[reached:], _EVENTS_AT_A_TIME
            )
            if self._write:
                self._write(self.sim.log[: run["logged"]])
                run["logged"] = 0
        return seen[:reached]

    def job_time(self) -> Floats:
        """The integral of each class's jobs."""
        classes = self.sim.classes
        jobs = self.sim.jobs + classes["delayed"]
        return classes["job_time"] + jobs * (self.now - classes["changed"])

    def occupancy(self, j: int) -> Floats:
        """The time for which server j had 0, 1, 2 and more machines in use."""
        server = self.sim.servers[j]
        first, most = int(server["first_occupancy"]), int(server["most_in_use"])
        times = self.sim.occupancy[first : first + most + 1].copy()
        times[min(server["in_use"], most)] += self.now - server["in_use_since"]
        return times

    def overtime(self) -> Floats:
        """Each server's machine time beyond its shifts."""
        servers = self.sim.servers
        beyond = (servers["in_use"].astype(np.float64) - servers["on_shift"]).clip(min=0)
        time = servers["overtime"] + beyond * (self.now - servers["in_use_since"])
        return np.where(servers["machines"] > 0, time, 0.0)

    def machine_time(self, total: str) -> Floats:
        """Each server's "downtime", "setup_time" or "overlap_time"."""
        if self.floor is None:
            return np.zeros(len(self.sim.servers))
        machines = self.floor.machines
        ahead = (machines[_COUNTED_UNTIL[total]] - self.now).clip(min=0)
        times = np.bincount(machines["server"], machines[total] - ahead, len(self.sim.servers))
        return times.astype(np.float64)

    def blocked_time(self) -> Floats:
        """Each server's machine time with a finished job that has no room."""
        if self.floor is None:
            return np.zeros(len(self.sim.servers))
        machines, clocks = self.floor.machines, self.sim.clocks[: len(self.floor.machines)]
        lasting = self.now - clocks["began"].clip(min=self.measured_from)
        times = machines["blocked_time"] + np.where(clocks["subject"] == BLOCKING, lasting, 0)
        return np.bincount(machines["server"], times, len(self.sim.servers)).astype(np.float64)

    def _make_room(self) -> None:
        """Give clocks to more job records. Memory thus follows the jobs in the network."""
        run = self.sim.run[0]
        fixed = int(run["first_job_clock"]) + len(self.sim.classes) + int(run["gate_records"])
        calendar = with_more_clocks(self.sim.calendar, fixed + int(run["jobs"]) + 1)
        run["room"] = min(len(calendar) // 2 - fixed, run["most_jobs"])
        self.sim = self.sim._replace(calendar=calendar)
