"""What an experiment is given, and what it returns."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Scale(NamedTuple):
    """How much of the paper to rerun.

    Attributes:
        share: Of the paper's numbers of training states, test states and draws.
        most_servers: Larger re-entrant networks are left out.
        samples: The folder that keeps solved samples.
        jobs: The cores to use, or None for all.
    """

    share: float
    most_servers: int
    samples: Path
    jobs: int | None = None

    def of(self, count: int) -> int:
        return round(self.share * count)


class Table(NamedTuple):
    """Each step gives some rows, or a text if there are no columns."""

    title: str
    columns: tuple[str, ...]
    steps: list[Callable[[], list]]


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result, and the seconds that it took on all processors together."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def percent(share: float) -> str:
    return f"{share:z.2%}"


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
