"""`fit`: a network from an event log, tested against that log."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.fitting.comparison import Comparison, Observed, verdict
from fluidq.fitting.description import Description
from fluidq.fitting.history import History, history_of
from fluidq.fitting.notes import notes_on
from fluidq.fitting.visits import Skipped
from fluidq.formats.books.sources import TableSource
from fluidq.formats.event_logs.reading import read_event_log
from fluidq.formats.networks import save_network
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.network.checks import check_time_unit
from fluidq.network.schedule import whole_periods
from fluidq.simulation.api import simulate
from fluidq.simulation.disciplines import Dispatching
from fluidq.simulation.results import Simulation
from fluidq.support.arguments import Progress
from fluidq.support.messages import counted, quote

# Each of a simulation's runs has about as many visits as the log, within these bounds.
_FEWEST_VISITS = 10_000
_MOST_VISITS = 200_000
# Its warm-up is this share of that, or so many of the log's mean times in the system.
_WARMUP_SHARE = 0.1
_WARMUP_TIMES = 10
# A later reading of the log is taken only if it cuts the error to this share.
_CLEAR_GAIN = 0.8

# The ways to count machines, from the simplest, by their names in `Readings`
_READINGS = {
    "peak": "the most that were ever busy at once",
    "hourly_peak": "the most that were busy in each hour",
    "while_waiting": "those usually busy while jobs waited",
}

Rule = Dispatching | str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A network that was fitted to a log.

    Attributes:
        jobs, rows: Those in the log. A job that gave up and came back counts twice.
        skipped: The rows whose times were not used, by reason.
        columns: The heading that was read for each key.
        simulation: The network under `policy`: a baseline's name, or classes by priority.
        comparison: The simulated means beside the log's.
        agrees: Whether they agree, or None if the log cannot tell. `verdict` says so in words.
        notes: What was assumed.
    """

    network: Network
    jobs: int
    rows: int
    skipped: list[Skipped]
    columns: dict[str, str]
    policy: Rule
    simulation: Simulation
    comparison: Comparison
    agrees: bool | None
    verdict: str
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Fit of {quote(self.network.name)}: {self.verdict}>"

    @property
    def skipped_rows(self) -> int:
        return sum(len(skipped.rows) for skipped in self.skipped)

    def save(self, path: FilePath) -> None:
        """Write the network as TOML, under the verdict and the notes, or as JSON."""
        source = f"Fitted to {counted(self.jobs, 'job')} of an event log."
        save_network(self.network, path, "\n".join([source, self.verdict, *self.notes]))


class _Trial(NamedTuple):
    reading: str
    policy: Rule
    simulation: Simulation
    comparison: Comparison


def fit(
    log: TableSource,
    time_unit: str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    policy: Rule | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a network to a table with a row for each job and step, and simulate it.

    Args:
        log: A CSV, TSV or xlsx file, a data frame, or a list of dictionaries.
        time_unit: The network's. Dates are converted to it, and numbers are taken to be in it.
        columns: Which heading holds what, as in `{"started": "Picked up"}`.
        policy: The rule that the log was made under, as for `simulate`. By default it is "FCFS",
            or the priorities that the log shows.
        seed, jobs, progress: As for `simulate`.
    """
    check_time_unit(time_unit)
    history = history_of(read_event_log(log, columns or {}, time_unit))
    observed = Observed(history)
    candidates = list(_networks(history))
    policies = _policies(history) if policy is None else [policy]
    trials: list[_Trial] = []
    for reading, network in candidates:
        warmup, horizon = _run_length(network, observed)
        run = partial(simulate, network, horizon=horizon, warmup=warmup, seed=seed, jobs=jobs)
        for rule in policies:
            if progress is not None:
                progress("Simulating", len(trials), len(candidates) * len(policies))
            result = run(rule, preemptive=history.is_preemptive and rule != "FCFS")
            trials.append(_Trial(reading, rule, result, observed.beside(result)))
    best = trials[0]
    for trial in trials:
        if trial.comparison.error < _CLEAR_GAIN * best.comparison.error:
            best = trial

    network = best.simulation.network
    notes = notes_on(history, network)
    if len(candidates) > 1:
        notes.append(
            f"Jobs waited beside idle machines, so {len(candidates)} readings of the log were "
            f"simulated. In the nearest, the machines are {best.reading}."
        )
    agrees, sentence = verdict(best.comparison, network.time_unit)
    return Fit(
        network=network,
        jobs=int(history.visits.is_first.sum()),
        rows=len(history.log.row),
        skipped=history.skipped,
        columns=history.log.headings,
        policy=best.policy,
        simulation=best.simulation,
        comparison=best.comparison,
        agrees=agrees,
        verdict=sentence,
        notes=notes,
    )


def _networks(history: History) -> Iterator[tuple[str, Network]]:
    """Each different network that the log allows, with the words for its reading."""
    description, seen = Description(history), []
    readings = [(key, False) for key in _READINGS]
    if history.window.is_whole:  # too few jobs to choose by
        readings = readings[:1]
    elif not history.has_arrival_times:
        readings += [(key, True) for key in _READINGS]
    for key, infers_delays in readings:
        machines = {j: getattr(server.machines, key) for j, server in history.servers.items()}
        contents = description.with_machines(machines, infers_delays)
        if contents not in seen:
            seen.append(contents)
            delays = ", and a wait beside an idle one is a delay" if infers_delays else ""
            yield _READINGS[key] + delays, Network.from_dict(contents)


def _policies(history: History) -> list[Rule]:
    if history.ranks is None:
        return ["FCFS"]
    return ["FCFS", [history.classes[i] for i in np.argsort(history.ranks)]]


def _run_length(network: Network, observed: Observed) -> tuple[float, float]:
    """The warm-up and the horizon, in whole periods."""
    visits = np.clip(sum(observed.visits.values()), _FEWEST_VISITS, _MOST_VISITS)
    length = float(visits / network.throughput.sum())
    settling = _WARMUP_TIMES * np.nan_to_num(observed.time_in_system.log)
    warmup = max(_WARMUP_SHARE * length, min(settling, _WARMUP_TIMES * length))
    warmup = whole_periods(warmup, network.period)
    return warmup, warmup + whole_periods(length, network.period)
