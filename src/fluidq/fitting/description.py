"""A history as the contents of a network file."""

from collections import Counter

import numpy as np

from fluidq.fitting.arrivals import fit_arrivals
from fluidq.fitting.distributions import FEWEST_TIMES, Fitted, fit_censored, fit_times, rounded
from fluidq.fitting.history import History
from fluidq.fitting.visits import groups
from fluidq.fitting.week import Clock, period_hours
from fluidq.support.arrays import Bools, Floats, Ints

# A step that takes no time gets this share of the mean of all, since a service time is above 0.
_INSTANT_SHARE = 1e-6
# A delay below this share of its step's service time is the rounding of the log's times.
_LEAST_DELAY_SHARE = 1e-3
# A server with less of a class's visits than this is an exception, and no part of the model.
_LEAST_SERVER_SHARE = 0.01
# The smallest batches, up to this share, are exceptions too.
_SHORT_BATCH_SHARE = 0.02
# Shares of a route are written in millionths.
_SHARE_DECIMALS = 6

Entry = dict[str, object]


class Description:
    """Fits each class once. `with_machines` then gives the file for one reading of the machines."""

    def __init__(self, history: History) -> None:
        self._history, self._visits = history, history.visits
        visits, window = history.visits, history.window
        self._inside = window.holds(visits.arrived)
        self._of_class = groups(visits.step, len(history.classes))
        self._usual_time = float(visits.work[visits.is_served].mean()) or 1.0
        self._servers = [self._servers_of(places) for places in self._of_class]
        entering = groups(visits.step, len(history.classes), among=visits.is_first & self._inside)
        times = {i: visits.arrived[places] for i, places in enumerate(entering) if len(places)}
        self._arrivals = fit_arrivals(times, window.start, window.last_arrival, history.clock)
        routes = self._routes()
        self._classes = [
            {"name": name, **self._service(i), **self._patience(i), **routes[i]}
            for i, name in enumerate(history.classes)
        ]

    def with_machines(self, machines: dict[int, Ints], infers_delays: bool) -> Entry:
        """`machines` has each server's for every hour of the week."""
        history = self._history
        weeks = [arrivals.rates for arrivals in self._arrivals.values()]
        hours = period_hours([*weeks, *machines.values()])
        clock = history.clock or Clock(1)  # without one, nothing changes by the hour
        classes = [dict(entry) for entry in self._classes]
        for i, arrivals in self._arrivals.items():
            classes[i]["arrival_rate"] = clock.schedule(arrivals.rates, hours)
            classes[i] |= arrivals.gaps.shape_keys("arrival")
        if history.has_arrival_times or infers_delays:
            gaps = self._gaps(machines)
            for i, entry in enumerate(classes):
                entry |= self._delay(i, gaps)
        servers: list[Entry] = []
        for j in sorted({j for of_class in self._servers for j in of_class}):
            on_shift = clock.schedule(machines[j], hours) if j in machines else "unlimited"
            servers.append({"name": history.server_names[j], "machines": on_shift})
            # By default, a job in service would wait out the night when its server closes.
            if isinstance(on_shift, list) and not history.is_preemptive:
                servers[-1]["shift_end"] = "finish"
        description: Entry = {"name": history.log.name, "servers": servers, "classes": classes}
        if history.log.times.unit:
            description["time_unit"] = history.log.times.unit
        if hours > 1:
            description["period"] = hours * clock.hour
        return description

    def _sample(self, i: int, holds: Bools) -> Ints:
        """A class's visits of some kind: those in the window, or all if it has none there."""
        places = self._of_class[i][holds[self._of_class[i]]]
        return places[self._inside[places]] if self._inside[places].any() else places

    def _servers_of(self, places: Ints) -> list[int]:
        """The usual servers of one class's visits."""
        served = places[self._visits.is_served[places]]
        counts = Counter(self._history.server[served if len(served) else places].tolist())
        least = min(_LEAST_SERVER_SHARE * counts.total(), max(counts.values()))
        usual = sorted(j for j, count in counts.items() if count >= least)
        # A server that never took any time is unlimited, which a class cannot have beside others.
        return [j for j in usual if j in self._history.servers] or usual[:1]

    def _service(self, i: int) -> Entry:
        visits, history, servers = self._visits, self._history, self._servers[i]
        done = self._sample(i, visits.is_served)
        if not len(done):
            return {"server": history.server_names[servers[0]], "service_time": self._usual_time}
        places = self._of_class[i]
        is_unfinished = visits.is_open[places] & (visits.work[places] > 0)
        unfinished = places[is_unfinished & self._inside[places]]
        # Each server has its own mean, and all share one shape.
        speed = self._speeds(servers, done)
        fitted = fit_times(*(visits.work[k] * speed[history.server[k]] for k in (done, unfinished)))
        if fitted.mean == 0:
            fitted = Fitted(_INSTANT_SHARE * self._usual_time, 0)
        times = {history.server_names[j]: rounded(fitted.mean / speed[j]) for j in servers}
        entry: Entry = {"service_time": times}
        if len(servers) == 1:
            entry["server"], entry["service_time"] = times.popitem()
            entry |= self._batches(servers[0], done)
        return entry | fitted.shape_keys("service")

    def _speeds(self, servers: list[int], done: Ints) -> Floats:
        """Each server's pace beside that of all, or 1 where it has too few visits to tell."""
        work, server = self._visits.work[done], self._history.server[done]
        speed = np.ones(len(self._history.server_names))
        for j in servers:
            times = work[server == j]
            if len(servers) > 1 and len(times) >= FEWEST_TIMES and times.any():
                speed[j] = work.mean() / times.mean()
        return speed

    def _batches(self, j: int, done: Ints) -> Entry:
        history = self._history
        if j not in history.servers or (sizes := history.servers[j].batches).max() == 1:
            return {}
        least = np.quantile(sizes, _SHORT_BATCH_SHARE, method="lower")
        entry: Entry = {"batch_size": int(sizes.max()), "min_batch_size": int(least)}
        # Classes that start together share their batches.
        starts = self._visits.started
        others = (history.server == j) & (self._visits.step != self._visits.step[done[0]])
        if np.isin(starts[done], starts[others]).mean() > _SHORT_BATCH_SHARE:
            entry["batch_family"] = history.server_names[j]
        return entry

    def _patience(self, i: int) -> Entry:
        """A job that was served would have waited at least as long as it did."""
        visits, places = self._visits, self._of_class[i]
        places = places[self._inside[places] & ~visits.is_faulty[places]]
        gave_up = places[visits.gave_up[places]]
        served = places[~np.isnan(visits.started[places])]
        waits = visits.ended[gave_up] - visits.arrived[gave_up]
        if not (waits > 0).any():
            return {}
        fitted = fit_censored(waits, visits.started[served] - visits.arrived[served])
        return {"patience": rounded(fitted.mean), **fitted.shape_keys("patience")}

    def _routes(self) -> list[Entry]:
        visits, names = self._visits, self._history.classes
        next_step = visits.next_step
        went_on = ~(visits.gave_up | visits.is_open)
        moves = [Counter(next_step[self._sample(i, went_on)].tolist()) for i in range(len(names))]
        if not _all_can_leave(moves):  # the window hides the few ways out of some loop
            moves = [Counter(next_step[places].tolist()) for places in self._of_class]
        return [_route(counts, names) for counts in moves]

    def _gaps(self, machines: dict[int, Ints]) -> Floats:
        """The time from the end of each visit to the arrival at the next, where it is known.

        Without times of arrival, it is known for a job that found a machine free.
        """
        history, visits = self._history, self._visits
        if history.has_arrival_times:
            return np.roll(visits.arrived - visits.previous_end, -1).clip(min=0)
        is_known = np.ones(len(visits.job), bool)
        for j, places in enumerate(groups(history.server, len(history.server_names))):
            if j in machines:
                places = places[~np.isnan(visits.started[places])]
                before = visits.started[places] - _LEAST_DELAY_SHARE * self._usual_time
                hour = history.clock.hour_of_week(before) if history.clock else 0
                busy = history.servers[j].services.count_at(before)
                is_known[places] = busy < machines[j][hour]
        gaps = np.where(is_known, visits.started - visits.previous_end, np.nan)
        return np.roll(gaps, -1).clip(min=0)

    def _delay(self, i: int, gaps: Floats) -> Entry:
        sample = gaps[self._sample(i, ~np.isnan(gaps))]
        if not len(sample) or sample.mean() < _LEAST_DELAY_SHARE * self._usual_time:
            return {}
        fitted = fit_times(sample)
        return {"delay": rounded(fitted.mean), **fitted.shape_keys("delay", usual_scv=0)}


def _route(moves: Counter[int], names: list[str]) -> Entry:
    """The key `next`, from how often jobs moved to each class. A move to -1 is out."""
    scale, total = 10**_SHARE_DECIMALS, moves.total()
    # Rounded down, the shares never add up to more than 1.
    shares = {names[k]: count * scale // total / scale for k, count in moves.items() if k >= 0}
    if not shares:
        return {}
    if -1 not in moves:  # no job left, so none may leave by rounding
        largest = max(shares, key=shares.__getitem__)
        shares[largest] = round(shares[largest] + 1 - sum(shares.values()), _SHARE_DECIMALS)
    return {"next": shares}


def _all_can_leave(moves: list[Counter[int]]) -> bool:
    """Whether a job can get out from every class."""
    stuck = {i for i, counts in enumerate(moves) if counts}
    while freed := {i for i in stuck if not stuck.issuperset(moves[i])}:
        stuck -= freed
    return not stuck
