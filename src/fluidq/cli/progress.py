"""Signs of life on standard error: progress, the time left, and the notice of compiling."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Lock, Thread

from fluidq.cli.printing import note
from fluidq.support.arguments import Progress
from fluidq.support.deadline import clock, excluding_compilation
from fluidq.support.messages import printable

# Seconds between lines where standard error is a log. Quick work therefore prints none.
_LOG_INTERVAL = 5.0
# Seconds between lines while Numba compiles
_COMPILING_INTERVAL = 10.0
# Seconds between checks on whether a line is due
_TICK = 1.0
# Seconds of work before the time left is first estimated
_FORECAST_AFTER = 1.0


class _Forecast:
    """The time left, at the mean pace so far. Stages that continue one count share a forecast."""

    def __init__(self) -> None:
        self._start = self._last_update = clock.now()
        self._done_at_start: float = 0
        self._done: float = 0
        self._total: float | None = None

    def update(self, done: float, total: float | None) -> str:
        """The time left in words, or nothing if it cannot be told yet."""
        now = clock.now()
        # A task begins when the count is 0, when it falls back, or when its total changes.
        if done == 0:
            self._start, self._done_at_start = now, 0
        elif done < self._done:
            self._start, self._done_at_start = self._last_update, 0
        elif total != self._total:
            self._start, self._done_at_start = self._last_update, self._done
        self._done, self._total, self._last_update = done, total, now
        is_too_early = now - self._start < _FORECAST_AFTER
        if is_too_early or not total or not self._done_at_start < done < total:
            return ""
        pace = (now - self._start) / (done - self._done_at_start)
        return f"about {_roughly(pace * (total - done))} left"


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:,.1f} h"


@contextmanager
def progress(bar: bool = True) -> Iterator[Progress]:
    """Yield a function that shows how far the work is: as a bar on a terminal, or else as lines.

    Print results after the block, or pass `bar=False`, since they would run through the bar.
    """
    with _progress_bar() if bar and sys.stderr.isatty() else _progress_lines() as report:
        yield report


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[left]}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    forecast = _Forecast()

    def report(stage: str, done: float, total: float | None) -> None:
        stage, left = printable(stage), forecast.update(done, total)
        # Rich can neither take a task's total away, nor start a finished one again.
        if [(task.total, task.finished) for task in display.tasks] != [(total, False)]:
            for task_id in display.task_ids:
                display.remove_task(task_id)
            display.add_task(stage, total=total, left=left)
        display.update(display.task_ids[0], description=stage, completed=done, left=left)

    with display:
        yield report


@contextmanager
def _progress_lines() -> Iterator[Progress]:
    last, line, forecast = clock.now(), "", _Forecast()
    showing, ended = Lock(), Event()

    def show() -> None:
        nonlocal last
        with showing:
            if line and clock.now() - last >= _LOG_INTERVAL:
                last = clock.now()
                note(line)

    def report(stage: str, done: float, total: float | None) -> None:
        nonlocal line
        left = forecast.update(done, total)
        line = f"{stage}: {done / total:.0%}" if total else stage
        if left:
            line += f", {left}"
        show()

    def repeat() -> None:
        """One step may take minutes, and the log should not look dead meanwhile."""
        while not ended.wait(_TICK):
            show()

    ticker = Thread(target=repeat, daemon=True)
    ticker.start()
    try:
        yield report
    finally:
        ended.set()
        ticker.join()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say that Numba is compiling, if a kernel is missing from its cache, and how far it is."""
    functions, last = 0, 0.0

    def count() -> None:
        nonlocal functions, last
        now = time.monotonic()
        if functions == 0:
            note("Compiling for this machine, which can take a minute. Later runs reuse it.")
            last = now
        elif now - last >= _COMPILING_INTERVAL:
            note(f"Still compiling, with {functions} functions so far.")
            last = now
        functions += 1

    with excluding_compilation(count):
        yield
