"""What a fit assumed, and where its log was thin, in sentences for the user."""

import numpy as np

from fluidq.fitting.distributions import FEWEST_TIMES
from fluidq.fitting.history import History
from fluidq.fitting.visits import Skipped, groups
from fluidq.fitting.week import WEEK_HOURS
from fluidq.formats.event_logs.reading import Outcome
from fluidq.network import Network
from fluidq.network.durations import readable_duration
from fluidq.support.messages import counted, listed, quote

# So many pools have their resources listed.
_POOLS_NAMED = 5
# A service is named as an outlier if it is so many times this quantile of its class's.
_OUTLIER_FACTOR = 20
_OUTLIER_QUANTILE = 0.99


def notes_on(history: History, network: Network) -> list[str]:
    return [
        *_on_the_ends(history),
        *_on_the_rows(history),
        *_on_long_services(history),
        *_on_the_servers(history, network),
    ]


def _on_the_ends(history: History) -> list[str]:
    window, visits = history.window, history.visits
    if window.is_whole:
        return ["The log is too short to allow for jobs cut off at its ends, so all were used."]
    margin = readable_duration(window.start - np.nanmin(visits.started), history.log.times.unit)
    notes = [
        f"Jobs may be cut off at the log's ends, so a margin of {margin} is left out at each. "
        f"That leaves {window.holds(visits.arrived).mean():.1%} of the visits."
    ]
    if window.is_narrow:
        notes.append(
            "Many jobs last longer than that margin, so long times may be too rare in the model "
            "and in the log's own means. A longer log would mend that."
        )
    if history.clock is None and history.log.times.unit is None:
        notes.append("The times have no unit. Give --time-unit to fit hours and weekdays.")
    elif history.clock and window.end - window.start < WEEK_HOURS * history.clock.hour:
        notes.append("The log is shorter than a week, so the model's days may all be alike.")
    return notes


def _on_the_rows(history: History) -> list[str]:
    visits, log, notes = history.visits, history.log, []
    if not history.has_arrival_times:
        notes.append(
            "The log has no times of arrival. A job is taken to arrive when its previous step "
            "ends, and its wait for the first step is unknown, so it is left out of the comparison."
        )
    if not log.shows_routes and len(log.job.names) < visits.is_first.sum():
        notes.append(
            "Some jobs have several rows, but no column names their steps, so each row is taken "
            'for a job. Name one with --column class="HEADING".'
        )
    if visits.gave_up.any() and not (log.outcome == Outcome.GAVE_UP).any():
        rows = counted(int(visits.gave_up.sum()), "row")
        notes.append(f"Jobs that left with no start are taken to have given up: {rows}.")
    if visits.is_open.any():
        notes.append(f"Still under way at the end: {counted(int(visits.is_open.sum()), 'job')}.")
    if overlapping := int((visits.started < visits.previous_end).sum()):
        notes.append(
            "The model takes a job's steps in turn. In the log, some start before the previous "
            f"one ends: {counted(overlapping, 'row')}."
        )
    counts = np.bincount(visits.step[visits.is_served], minlength=len(history.classes))
    if rare := [history.classes[i] for i in np.flatnonzero((counts > 0) & (counts < FEWEST_TIMES))]:
        notes.append(f"Fitted to fewer than {FEWEST_TIMES} services each: {listed(rare)}.")
    if unseen := [history.classes[i] for i in np.flatnonzero(counts == 0)]:
        notes.append(f"Never served, and so given the mean time of all steps: {listed(unseen)}.")
    return notes


def _on_long_services(history: History) -> list[str]:
    """A call that was never closed looks like a long tail, and only the user can tell which."""
    visits, notes = history.visits, []
    served = groups(visits.step, len(history.classes), among=visits.is_served & (visits.work > 0))
    for name, places in zip(history.classes, served, strict=True):
        work = visits.work[places]
        if not len(work):
            continue
        is_long = work > _OUTLIER_FACTOR * np.quantile(work, _OUTLIER_QUANTILE)
        if is_long.any():
            longest = readable_duration(work.max(), history.log.times.unit)
            rows = history.log.row[visits.index[places[is_long]]].tolist()
            found = Skipped(f"a service far longer than any usual one of {quote(name)}", rows)
            notes.append(
                f"Check {found}. Times of up to {longest} raise its mean by "
                f"{work.mean() / work[~is_long].mean() - 1:.1%}. Delete any that are slips."
            )
    return notes


def _on_the_servers(history: History, network: Network) -> list[str]:
    pools = [name for name in history.pooled if name in network.servers]
    notes = [
        f"The server {quote(name)} stands for {listed(history.pooled[name], most=3)}."
        for name in pools[:_POOLS_NAMED]
    ]
    if len(pools) > _POOLS_NAMED:
        notes.append(f"So do {listed(pools[_POOLS_NAMED:])}, for resources with the same work.")
    log, visits = history.log, history.visits
    if len(network.servers) > 1 and not (log.server.names + log.machine.names + log.resource.names):
        notes.append("No column says who did the work, so each step has a server of its own.")
    waited = history.server[visits.gave_up | (visits.started > visits.arrived)]
    no_queue = [history.server_names[j] for j in np.setdiff1d(list(history.servers), waited)]
    if names := [name for name in no_queue if name in network.servers]:
        notes.append(f"No job waited at {listed(names)}, so there may be more machines than shown.")
    if history.interrupting:
        notes.append(
            f"More jobs were under way than there are machines at {listed(history.interrupting)}. "
            "Some are taken to have been interrupted, and that time is no part of their service."
        )
    return notes
