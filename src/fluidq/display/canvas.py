"""What all pictures share: colours, figures, text that stays text, and files."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from fluidq.formats.writing import FilePath, replacing
from fluidq.support.messages import printable

# Light enough for dark labels, and neighbours differ in lightness as well as in hue.
PALETTE = (
    "#6f9fd8",
    "#f6b26b",
    "#6dbb8a",
    "#e77f7f",
    "#b9a3dd",
    "#ecd670",
    "#58b9c3",
    "#eba9cd",
    "#b39472",
    "#b5cf74",
    "#8794b3",
    "#d98d55",
)
# Greys, from dark to light
INK = "#1f2937"
MUTED = "#6b7280"
FAINT = "#d9dde3"
PAPER = "#f3f4f6"

# Matplotlib would read a name with two dollar signs as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Puts a legend to the right of its axes.
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
# The font size of labels, in points
SMALL = 8.5
# The width of a typical character of that size, in inches
CHARACTER = 0.072
# The width of a picture that fills a page, in inches
PAGE_WIDTH = 9.5

_DOTS_AN_INCH = 160
# Without a date, the same picture always gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


def pyplot_figure(**options: Any) -> Figure:
    """A figure that `pyplot.show` and notebooks know of. Files use `Figure`, and no window."""
    from matplotlib import pyplot

    return pyplot.figure(**options)


def roomy_layout() -> ConstrainedLayoutEngine:
    return ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def clipped(name: str, most: int = 28) -> str:
    """A user's name on one line. A long one loses its middle, since names often share an end."""
    name = printable(name)
    if len(name) <= most:
        return name
    tail = (most - 1) // 2
    return f"{name[: most - 1 - tail]}…{name[len(name) - tail :]}"


def tidy(axes: Axes, spines: Sequence[str] = ("left", "bottom")) -> None:
    """Keep only these sides of the frame, and tone them down."""
    for side, spine in axes.spines.items():
        spine.set(visible=side in spines, color=MUTED, linewidth=0.6)
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=SMALL, width=0.6, length=3)


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", color=INK, **LITERAL)


def name_rows(axes: Axes, names: Sequence[str], longest: int = 28) -> None:
    """Give each name a row, from the top down. Row k is centred on k."""
    axes.set_yticks(range(len(names)), [clipped(name, longest) for name in names], **LITERAL)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def add_legend(
    axes: Axes, labels: Sequence[str], colours: Sequence[ColorType], **place: Any
) -> Legend:
    """A key of coloured squares."""
    handles = [Patch(facecolor=shade) for shade in colours]
    # Labels are set afterwards, since Matplotlib may drop one that begins with an underscore.
    legend = axes.legend(
        handles, ["-"] * len(handles), frameon=False, fontsize=SMALL, handlelength=0.9, **place
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, color=INK, **LITERAL)
    return legend


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write PNG, SVG or PDF by the path's ending, whole or not at all."""
    with replacing(path) as file:
        render(figure, file, Path(path).suffix.lower()[1:])


def render(figure: Figure, file: IO[bytes], form: str, salt: str = "fluidq") -> None:
    """Draw into a file. In SVG, text stays text, and `salt` makes the ids unique to this figure."""
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": salt}
    with matplotlib.rc_context(settings), any_glyphs() if form == "svg" else nullcontext():
        figure.savefig(file, format=form, dpi=_DOTS_AN_INCH, metadata=_METADATA[form])


@contextmanager
def any_glyphs() -> Iterator[None]:
    """Do not warn of letters that Matplotlib's font lacks. In SVG, the reader's fonts draw them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
