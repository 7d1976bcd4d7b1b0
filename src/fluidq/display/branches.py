"""A tree whose tests and actions are text, and the places where that text may break."""

import re
import textwrap
from typing import NamedTuple

from fluidq.support.messages import printable

# Before a sign, or after a comma or a semicolon
_BREAK = re.compile(r" (?=(?:[+=<>-]|[<>]=) )|(?<=[,;]) ")


class Branch(NamedTuple):
    """A test, with the `answers` that follow if it holds and if it fails.

    A leaf has no answers. Its text is an action, and its `label` chooses its colour.
    """

    text: str
    label: int = -1
    answers: tuple["Branch", ...] = ()


def phrases(text: str) -> list[str]:
    """The pieces of a test or an action between which a line may break."""
    return _BREAK.split(printable(text))


def wrapped(text: str, width: int) -> list[str]:
    """A test or an action in lines that are safe to show, with each term whole where it fits."""
    lines: list[str] = []
    for phrase in phrases(text):
        if lines and len(lines[-1]) + 1 + len(phrase) <= width:
            lines[-1] += f" {phrase}"
        else:
            lines += textwrap.wrap(phrase, width, break_on_hyphens=False)
    return lines or [""]
