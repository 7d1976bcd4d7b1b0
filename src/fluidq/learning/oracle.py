"""The solver as a source of labels: in batches, on many cores or a cluster, saved as it goes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidq.learning.store import Store
from fluidq.network import Network
from fluidq.solver import Plan, solve
from fluidq.solver.api import solve_exactly, solve_exactly_from
from fluidq.support.arguments import Progress
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline, OutOfTime, stop_if_cancelled
from fluidq.support.threads import Map

# What is kept of one plan: "states", and other arrays of any number of rows
Columns = dict[str, NDArray]
Reader = Callable[[Plan], Columns]
_PlansOf = Callable[[Floats], Iterator[Plan | None]]

# A chunk of states is the unit of work and of saving. A solve's time grows with the square of the
# classes, so a chunk has _CHUNK_WORK / classes² states. It then lasts up to about half a second.
_CHUNK_WORK = 250_000
_LARGEST_CHUNK = 128


class Samples(NamedTuple):
    """States with an optimal effort and the costate. `origin` indexes the states solved."""

    states: Floats
    effort: Floats
    costate: Floats
    origin: Ints

    def join(self, other: "Samples") -> "Samples":
        return Samples._make(map(np.concatenate, zip(self, other, strict=True)))


class Oracle:
    """Solves one network from many states, and counts the plans that it had to leave out.

    Attributes:
        map: Runs tasks that pickle, in order. Tree restarts go through it too.
        deadline: The end of the whole run.
    """

    def __init__(
        self,
        network: Network,
        robust: bool,
        map: Map = map,
        store: Store | None = None,
        progress: Progress | None = None,
        time_limit: float | None = None,
    ) -> None:
        self._seconds, self.deadline = time_limit, Deadline(time_limit)
        self.network, self.robust, self.map, self.store = network, robust, map, store
        self._progress: Progress = progress or (lambda *_: None)
        self.solved = self.inexact = self._expected = 0

    @contextmanager
    def until(self, deadline: Deadline) -> Iterator[None]:
        """Leave the block when the time is up. The tasks that `map` has handed out end too."""
        unlimited_map = self.map
        if deadline.remaining < np.inf:
            self.map = partial(_map_until, unlimited_map, deadline)
        try:
            with suppress(OutOfTime), deadline.enforced():
                yield
        finally:
            self.map = unlimited_map

    def expect(self, solves: int) -> None:
        """Say how many solves are still to come. Progress is their count, across all stages."""
        self._expected = self.solved + solves

    def announce(self, stage: str) -> None:
        """Report the stage, with the solves done and expected, or else the seconds."""
        if self._seconds is None:
            self._progress(stage, self.solved, max(self._expected, self.solved))
        else:
            self._progress(stage, self._seconds - self.deadline.remaining, self._seconds)

    def label(
        self, states: Floats, stage: str = "Solving", deadline: Deadline | None = None
    ) -> Samples:
        """The first control and costate of each state whose plan is exact."""
        return Samples(**self.read(states, first_control, stage, deadline))

    def read(
        self,
        states: Floats,
        reader: Reader,
        stage: str = "Solving",
        deadline: Deadline | None = None,
        cluster: int = 1,
    ) -> Columns:
        """What `reader` keeps of each exact plan, stacked, and the state's index as "origin".

        `reader` must pickle, as a module's function or a `partial` of one does. Chunks that are
        not solved by the deadline are left out, but never the first. Where the states come
        in clusters of that many, the first one's plan is a warm start for the others.
        """
        size = min(_LARGEST_CHUNK, max(1, _CHUNK_WORK // len(self.network.classes) ** 2))
        size = cluster * max(size // cluster, 1)
        starts = range(0, len(states), size)
        chunks = [states[start : start + size] for start in starts]
        # The empty state gives the columns' shapes. It also makes any compiling happen in this
        # thread, where Ctrl-C can stop it.
        empty = _read_plan(reader, solve(self.network, np.zeros(states.shape[1]), self.robust), 0)
        pieces = [{name: rows[:0] for name, rows in empty.items()}]
        self._expected = max(self._expected, self.solved + len(states))
        self.announce(stage)
        results = self._results(chunks, reader, cluster, deadline)
        for start, columns in zip(starts, results, strict=True):
            if columns is None:
                continue
            self.inexact += int(columns.pop("inexact"))
            if columns:
                pieces.append(columns | {"origin": columns["origin"] + start})
            self.solved += min(size, len(states) - start)
            self.announce(stage)
        return _stacked(pieces)

    def _results(
        self, chunks: list[Floats], reader: Reader, cluster: int, deadline: Deadline | None
    ) -> Iterator[Columns | None]:
        """Each chunk's columns, from the store or newly solved, or None if time ran out."""
        store = self.store
        saved = [store.load(reader, chunk) if store else None for chunk in chunks]
        missing = [chunk for chunk, found in zip(chunks, saved, strict=True) if found is None]
        tasks = [(chunk, None if chunk is chunks[0] else deadline) for chunk in missing]
        plans_of = partial(_exact_plans, self.network, self.robust, cluster)
        fresh = iter(self.map(partial(_read_in_time, plans_of, reader), tasks))
        for chunk, columns in zip(chunks, saved, strict=True):
            if columns is None:
                is_late = deadline and deadline.expired and chunk is not chunks[0]
                columns = None if is_late else next(fresh)
                if store and columns is not None:
                    store.save(reader, chunk, columns)
            yield columns


def first_control(plan: Plan) -> Columns:
    """The reader of `Oracle.label`."""
    return {"states": plan.states[:1], "effort": plan.effort[:1], "costate": plan.costate[:1]}


def _map_until(map: Map, deadline: Deadline, task: Callable, items: Iterable[Any]) -> Iterator[Any]:
    for result in map(partial(_run_until, deadline, task), items):
        stop_if_cancelled()  # on a cluster, a task's clock starts only when the task does
        yield result


def _run_until(deadline: Deadline, task: Callable, item: Any) -> Any:
    with deadline.enforced():
        stop_if_cancelled()
        return task(item)


def _exact_plans(
    network: Network, robust: bool, cluster: int, states: Floats
) -> Iterator[Plan | None]:
    for k, plan in enumerate(solve_exactly(network, states[::cluster], jobs=1, robust=robust)):
        yield plan
        if len(others := states[k * cluster + 1 : (k + 1) * cluster]):
            yield from solve_exactly_from(plan, others) if plan else [None] * len(others)


def _read_in_time(
    plans_of: _PlansOf, reader: Reader, task: tuple[Floats, Deadline | None]
) -> Columns | None:
    states, deadline = task
    try:
        with (deadline or Deadline()).enforced():
            stop_if_cancelled()
            return _read_chunk(plans_of, reader, states)
    except OutOfTime:
        return None


def _read_chunk(plans_of: _PlansOf, reader: Reader, states: Floats) -> Columns:
    pieces = []
    for k, plan in enumerate(plans_of(states)):
        stop_if_cancelled()  # or a plan that was cut short could be saved as not exact
        if plan is not None:
            pieces.append(_read_plan(reader, plan, k))
    return _stacked(pieces) | {"inexact": np.array(len(states) - len(pieces))}


def _read_plan(reader: Reader, plan: Plan, origin: int) -> Columns:
    """Makes copies, since a view would keep the whole plan alive."""
    columns = {name: np.array(rows) for name, rows in reader(plan).items()}
    return columns | {"origin": np.full(len(columns["states"]), origin)}


def _stacked(pieces: list[Columns]) -> Columns:
    names = pieces[0] if pieces else ()
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
