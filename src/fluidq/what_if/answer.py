"""An answer in words and tables, which the terminal and the page show alike."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnswerTable(NamedTuple):
    """Its first column holds names. Those that are `worded` hold words too, and not numbers."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    worded: tuple[int, ...] = ()


class Answer(NamedTuple):
    """
    Attributes:
        kind: The question, in a few words.
        subject: The network's name.
        details: Sentences that follow the headline.
        notes: How the figures were found, and what they mean.
        picture: Draws a figure for the page.
    """

    kind: str
    subject: str
    headline: str
    details: list[str]
    warnings: list[str]
    tables: list[AnswerTable]
    notes: list[str]
    picture: Callable[[], "Figure"] | None = None


def write_page(answer: Answer, path: FilePath) -> None:
    from fluidq.display.page import inline_svg, render_html

    picture = None if answer.picture is None else inline_svg(answer.picture(), "answer")
    page = render_html(__package__, "answer", answer=answer, picture=picture)
    write_text(path, page, Kind.REPORT)
