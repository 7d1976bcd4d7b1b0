"""A network as a picture: a row for each server, with the routes through it and its load."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from fluidq.display import canvas
from fluidq.display.canvas import CHARACTER, INK, LITERAL, MUTED, PALETTE, SMALL, clipped
from fluidq.network import Network
from fluidq.support.arrays import Bools, Ints

# In inches
_ROUTES_WIDTH = 6.4  # what is left beside the servers' names and the loads
_TALL_ROW = 0.62
_SHORT_ROW = 0.24
_FLEXIBLE_ROW = 0.33  # taller, since one class's boxes stand right above each other
# In characters
_SHORTEST_NAME = 3
_RECOGNISABLE_NAME = 12
_LONGEST_NAME = 18
# How far an arrow that skips classes bows out
_BEND = 0.2
# With more classes than this, the arrows' shares would cover each other.
_MOST_LABELLED = 40
# The colour of every class, where there are too many to have one each
_SHARED_COLOUR = "#cfe0f4"


def network_figure(network: Network) -> Figure:
    """Classes stand from left to right in the order of their routes."""
    rows = len(network.servers)
    short = _FLEXIBLE_ROW if network.is_flexible else _SHORT_ROW
    height = max(min(rows * _TALL_ROW, 4.0), rows * short)
    figure = Figure(figsize=(canvas.PAGE_WIDTH, height + 0.7), layout=canvas.roomy_layout())
    routes, loads = figure.subplots(ncols=2, sharey=True, width_ratios=(4, 1))
    _draw_routes(network, routes)
    _draw_loads(network, loads)
    canvas.name_rows(routes, network.servers)
    return figure


def names_fit(network: Network) -> bool:
    """Whether each box has room for its class's name, or for enough of it to be recognised."""
    column = _columns(network)
    return all(
        _room(network, column, a) >= min(len(network.classes[i]), _RECOGNISABLE_NAME)
        for a, i in enumerate(network.activity_class)
    )


def _room(network: Network, column: Ints, a: int) -> int:
    """The characters that fit between a box's neighbours."""
    n, neighbours = len(column), network.server_activities[network.server[a]]
    gaps = np.abs(column[network.activity_class[neighbours]] - column[network.activity_class[a]])
    room = int(gaps[gaps > 0].min(initial=n) / n * _ROUTES_WIDTH / CHARACTER) - 2
    return min(max(room, _SHORTEST_NAME), _LONGEST_NAME)


def _columns(network: Network) -> Ints:
    """Each class's place, when routes are followed by their largest shares from each arrival."""
    routing, n = network.routing, len(network.classes)
    onward: list[list[int]] = [[] for _ in range(n)]
    for k in np.argsort(routing.share, kind="stable"):
        onward[routing.source[k]].append(routing.target[k])
    column, placed = np.full(n, -1), 0
    # A depth-first search, whose stack has the classes with arrivals on top
    pending = np.argsort(~_has_arrivals(network), kind="stable")[::-1].tolist()
    while pending:
        i = pending.pop()
        if column[i] < 0:
            column[i], placed = placed, placed + 1
            pending += onward[i]
    return column


def _has_arrivals(network: Network) -> Bools:
    has = network.arrival_rate > 0
    for i, schedule in network.arrival_schedules.items():
        has[i] = any(schedule.values)
    return has


def _main_activities(network: Network) -> Ints:
    """For each class, the activity that serves most of it in the long run. Arrows join these."""
    order = np.lexsort((-network.activity_throughput, network.activity_class))
    return order[np.searchsorted(network.activity_class, np.arange(len(network.classes)))]


def _draw_routes(network: Network, axes: Axes) -> None:
    n, rows, column = len(network.classes), len(network.servers), _columns(network)
    routing, main, arrives = network.routing, _main_activities(network), _has_arrivals(network)
    points, class_of = np.c_[column, network.server[main]], network.activity_class
    # A band behind each server's row, wider than the axes
    axes.barh(range(rows), 3 * n, 0.84, left=-n, color=canvas.PAPER)
    canvas.tidy(axes, [])
    canvas.set_title(axes, "Routes" if len(routing.target) else "Who serves what")
    all_boxes = [
        _draw_activity(network, axes, column, a, arrives[i]) for a, i in enumerate(class_of)
    ]
    boxes = [all_boxes[a] for a in main]
    for i in np.flatnonzero(np.bincount(class_of) > 1):
        # A line joins the boxes of a class that has several servers.
        servers = network.server[class_of == i]
        shade = PALETTE[i] if n <= len(PALETTE) else _SHARED_COLOUR
        axes.plot(
            [column[i]] * 2, [servers.min(), servers.max()], color=shade, linewidth=2, zorder=1.5
        )
    widest = CHARACTER * max(len(box.get_text()) + 4 for box in all_boxes)
    margin = 0.3 + 0.6 * n * widest / _ROUTES_WIDTH
    axes.set(xlim=(-margin, n - 1 + margin), xticks=[])
    for i, j, share in zip(routing.source, routing.target, routing.share, strict=True):
        if i == j:
            continue
        bend = 0 if column[j] == column[i] + 1 else _BEND
        if share < 1 and n <= _MOST_LABELLED:
            _label_share(axes, points[i], points[j], bend, share)
        arrow = FancyArrowPatch(
            points[i],
            points[j],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            color=MUTED,
            alpha=0.25 + 0.75 * share,
            linewidth=0.4 + 0.5 * share,
            in_layout=False,
            **_arrow_ends(boxes, i, j),
        )
        axes.add_artist(arrow)


def _label_share(axes: Axes, start: Ints, end: Ints, bend: float, share: float) -> None:
    """Write a share at the middle of its arrow, which bends on the page and not in the data."""

    def middle(_renderer: object) -> Affine2D:
        (x0, y0), (x1, y1) = axes.transData.transform([start, end])
        return Affine2D().translate(
            (x0 + x1 + bend * (y1 - y0)) / 2, (y0 + y1 - bend * (x1 - x0)) / 2
        )

    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    style: dict[str, Any] = {"fontsize": SMALL - 1, "color": INK, "ha": "center", "va": "center"}
    axes.annotate(
        _percent(share), (0, 0), xycoords=middle, bbox=box, zorder=5, in_layout=False, **style
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _arrow_ends(boxes: list[Text], i: int, j: int) -> dict[str, Any]:
    """Arrows touch the edges of a few large boxes, and pass beneath many small ones."""
    if len(boxes) > len(PALETTE):
        return {"shrinkA": 5, "shrinkB": 5, "mutation_scale": 6, "zorder": 2}
    ends = {"patchA": boxes[i].get_bbox_patch(), "patchB": boxes[j].get_bbox_patch()}
    # Drawn after the boxes, which have no size until then
    return ends | {"shrinkA": 1, "shrinkB": 1, "mutation_scale": 10, "zorder": 4}


def _draw_activity(network: Network, axes: Axes, column: Ints, a: int, arrives: bool) -> Text:
    """A box with as much of the name as fits between its neighbours. Arrivals have a dark edge."""
    n, i, server = len(column), network.activity_class[a], network.server[a]
    name, most = network.classes[i], _room(network, column, a)
    # "…" is as wide as two letters, so cutting a name that is one too long would save no room.
    label = clipped(name) if len(name) == most + 1 else clipped(name, most)
    routing = network.routing
    repeating = routing.share[(routing.source == i) & (routing.target == i)].sum()
    if repeating:
        label += f" ↺{_percent(repeating)}" if n <= _MOST_LABELLED else " ↺"
    few = n <= len(PALETTE)
    box = {
        "boxstyle": f"round,pad={0.4 if few else 0.15}",
        "facecolor": PALETTE[i] if few else _SHARED_COLOUR,
        "edgecolor": INK if arrives else "none",
        "linewidth": 1.3,
    }
    style: dict[str, Any] = {"fontsize": SMALL if few else SMALL - 1.5, "color": INK, **LITERAL}
    return axes.text(column[i], server, label, ha="center", va="center", bbox=box, **style)


def _draw_loads(network: Network, axes: Axes) -> None:
    loads, worst, rows = network.loads, network.worst_case_loads, range(len(network.servers))
    colours = np.where(np.isclose(loads, loads.max(), rtol=1e-9), PALETTE[3], PALETTE[0])
    axes.barh(rows, 1, 0.5, color=canvas.PAPER)
    axes.barh(rows, worst, 0.5, color=colours, alpha=0.35)
    axes.barh(rows, loads, 0.5, color=colours)
    for row, load in enumerate(loads):
        axes.text(1.04, row, f"{load:.3f}", va="center", fontsize=SMALL, color=INK)
    axes.set(xlim=(0, 1), xticks=[])
    axes.tick_params(axis="y", left=False)
    canvas.tidy(axes, [])
    canvas.set_title(axes, "Load")
