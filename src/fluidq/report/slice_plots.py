"""A slice of the switching regions as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from fluidq.display import canvas
from fluidq.display.branches import wrapped
from fluidq.display.canvas import INK, LITERAL, PALETTE, SMALL, clipped
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.report.slices import Region, Slice, regions

# In inches
_WIDTH = 4.7
_HEIGHT = 4.9
# The inches between the axes and the key, which the axis's labels need
_ABOVE_KEY = 0.45
# The inches of key that the usual height has room for
_USUAL_KEY = 0.9
# The characters in a line of the key, and the lines of one entry
_TEXT_WIDTH = 52
_MOST_LINES = 2
# The smaller regions beyond these share one colour.
_MOST_REGIONS = 6


def plot_slice(policy: BasePolicy, view: Slice, axes: Axes | None = None) -> Axes:
    """Paint each decision's region, with a key below."""
    if axes is None:
        figure = canvas.pyplot_figure(figsize=(_WIDTH, _HEIGHT), layout=canvas.roomy_layout())
        axes = plot_slice(policy, view, figure.add_subplot())
        _make_room(axes)
        return axes
    network, found = policy.network, regions(policy, view)
    labels, colours = _paint(found, axes)
    lowest = np.concatenate([piece for region in found for piece in region.polygons]).min(axis=0)
    axes.set(xlim=(lowest[0], view.limits[0]), ylim=(lowest[1], view.limits[1]))
    axes.axvline(0, color="white", linewidth=2, visible=lowest[0] < 0)
    axes.axhline(0, color="white", linewidth=2, visible=lowest[1] < 0)
    x, y = (f"jobs in class {clipped(network.classes[i])}" for i in view.classes)
    axes.set_xlabel(x, fontsize=SMALL, color=INK, **LITERAL)
    axes.set_ylabel(y, fontsize=SMALL, color=INK, **LITERAL)
    canvas.tidy(axes)
    servers = " and ".join(clipped(network.servers[j], 20) for j in view.servers)
    canvas.set_title(axes, f"Decisions at {servers}")
    notes = [_wrapped(_other_jobs(network, view))]
    if lowest.any():
        notes.append("A strip below 0 is where that class is empty.")
    _add_key(axes, labels, colours, "\n".join(filter(None, notes)))
    return axes


def slice_figure(policy: BasePolicy, view: Slice) -> Figure:
    """The picture of a slice, outside pyplot, to be written as SVG."""
    figure = Figure(figsize=(_WIDTH, _HEIGHT), layout=canvas.roomy_layout())
    with canvas.any_glyphs():
        _make_room(plot_slice(policy, view, figure.add_subplot()))
    return figure


def _paint(found: list[Region], axes: Axes) -> tuple[list[str], list[str]]:
    """Draw the regions, and return the labels and the colours of their key."""
    labels, colours = [], []
    for number, region in enumerate(found):
        if number >= _MOST_REGIONS:
            label, shade = "other decisions", canvas.MUTED
        elif region.action is None:
            label, shade = "outside the learned region", canvas.FAINT
        else:
            label, shade = region.action, PALETTE[number]
        # One path for all the pieces, so that no seam shows between them
        outlines = [Path(np.r_[corners, corners[:1]], closed=True) for corners in region.polygons]
        axes.add_artist(PathPatch(Path.make_compound_path(*outlines), color=shade, linewidth=0.3))
        if number <= _MOST_REGIONS:
            labels.append(_wrapped(label))
            colours.append(shade)
    return labels, colours


def _add_key(axes: Axes, labels: list[str], colours: list[str], note: str) -> None:
    columns = 2 if max(map(len, labels)) < _TEXT_WIDTH / 2 else 1
    below = axes.transAxes + ScaledTranslation(0, -_ABOVE_KEY, axes.figure.dpi_scale_trans)
    place = {"loc": "upper left", "bbox_to_anchor": (-0.02, 0), "bbox_transform": below}
    legend = canvas.add_legend(axes, labels, colours, ncols=columns, **place)
    legend.set_title(note)
    legend.get_title().set(fontsize=SMALL, color=canvas.MUTED, **LITERAL)
    legend.set_alignment("left")


def _make_room(axes: Axes) -> None:
    """Lengthen the figure for a long key, which would flatten the picture."""
    figure, legend = axes.figure, axes.get_legend()
    if isinstance(figure, Figure) and legend:
        key = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(_HEIGHT + max(key - _USUAL_KEY, 0))


def _other_jobs(network: Network, view: Slice) -> str:
    others = np.delete(np.arange(len(view.state)), view.classes)
    jobs = view.state[others]
    if not len(jobs):
        return ""
    if not jobs.any():
        return "The other classes are empty."
    if (jobs == jobs[0]).all():
        return f"Each other class holds {jobs[0]:g}."
    listed = (f"x[{network.classes[i]}] = {view.state[i]:g}" for i in others)
    text = f"With {', '.join(listed)}."
    if len(text) <= _MOST_LINES * _TEXT_WIDTH:
        return text
    return f"The other classes hold from {jobs.min():g} to {jobs.max():g} each."


def _wrapped(text: str) -> str:
    lines = wrapped(text, _TEXT_WIDTH)
    return "\n".join(lines[:_MOST_LINES]) + (" …" if len(lines) > _MOST_LINES else "")
