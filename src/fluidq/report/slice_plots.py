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
from fluidq.report.slices import OUTSIDE, Slice, regions

# In inches, and in characters
_SIZE, _TEXT_WIDTH = (4.7, 4.9), 52
# In inches: the axis's labels, and the key that `_SIZE` has room for
_ABOVE_KEY, _USUAL_KEY = 0.45, 0.9
# The smaller regions beyond these share one colour.
_MOST_REGIONS = 6
_MOST_LINES = 2


def plot_slice(policy: BasePolicy, view: Slice, axes: Axes | None = None) -> Axes:
    """Paint each decision's region, with a key below."""
    network, found = policy.network, regions(policy, view)
    is_own = axes is None
    if axes is None:
        axes = canvas.pyplot_figure(figsize=_SIZE, layout=canvas.roomy_layout()).add_subplot()
    labels, colours = [], []
    for number, region in enumerate(found):
        shade = PALETTE[number] if number < _MOST_REGIONS else canvas.MUTED
        shade = canvas.FAINT if region.action == OUTSIDE else shade
        # One path for all the pieces, so that no seam shows between them
        outlines = [Path(np.r_[p, p[:1]], closed=True) for p in region.polygons]
        axes.add_artist(PathPatch(Path.make_compound_path(*outlines), color=shade, linewidth=0.3))
        if number <= _MOST_REGIONS:
            action = region.action if number < _MOST_REGIONS else "other decisions"
            labels.append(_wrapped(action))
            colours.append(shade)
    x, y = (f"jobs in class {clipped(network.classes[i])}" for i in view.classes)
    lowest = np.concatenate([piece for region in found for piece in region.polygons]).min(axis=0)
    axes.set(xlim=(lowest[0], view.limits[0]), ylim=(lowest[1], view.limits[1]))
    for rule, low in zip((axes.axvline, axes.axhline), lowest, strict=True):
        rule(0, color="white", linewidth=2, visible=low < 0)
    axes.set_xlabel(x, fontsize=SMALL, color=INK, **LITERAL)
    axes.set_ylabel(y, fontsize=SMALL, color=INK, **LITERAL)
    canvas.tidy(axes)
    servers = " and ".join(clipped(network.servers[j], 20) for j in view.servers)
    canvas.set_title(axes, f"Decisions at {servers}")
    columns = 2 if max(map(len, labels)) < _TEXT_WIDTH / 2 else 1
    below = axes.transAxes + ScaledTranslation(0, -_ABOVE_KEY, axes.figure.dpi_scale_trans)
    place = {"loc": "upper left", "bbox_to_anchor": (-0.02, 0), "bbox_transform": below}
    legend = canvas.add_legend(axes, labels, colours, ncols=columns, **place)
    strips = "A strip below 0 is where that class is empty." if lowest.any() else ""
    legend.set_title("\n".join(filter(None, [_wrapped(_other_jobs(network, view)), strips])))
    legend.get_title().set(fontsize=SMALL, color=canvas.MUTED, **LITERAL)
    legend.set_alignment("left")
    if is_own:
        _make_room(axes)
    return axes


def slice_figure(policy: BasePolicy, view: Slice) -> Figure:
    """The picture of a slice, outside pyplot."""
    figure = Figure(figsize=_SIZE, layout=canvas.roomy_layout())
    _make_room(plot_slice(policy, view, figure.add_subplot()))
    return figure


def _make_room(axes: Axes) -> None:
    """Lengthen the figure for a long key, which would flatten the picture."""
    figure, legend = axes.figure, axes.get_legend()
    if isinstance(figure, Figure) and legend:
        key = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(_SIZE[1] + max(key - _USUAL_KEY, 0))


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
    if len(text := f"With {', '.join(listed)}.") <= 2 * _TEXT_WIDTH:
        return text
    return f"The other classes hold from {jobs.min():g} to {jobs.max():g} each."


def _wrapped(text: str) -> str:
    lines = wrapped(text, _TEXT_WIDTH)
    return "\n".join(lines[:_MOST_LINES]) + (" …" if len(lines) > _MOST_LINES else "")
