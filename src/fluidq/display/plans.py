"""A plan as a picture: the queues over time, above each server's schedule."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from fluidq.display import canvas
from fluidq.display.canvas import CHARACTER, INK, LITERAL, PALETTE, SMALL, clipped, colour
from fluidq.display.schedules import label_time
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.routing import main_routes
from fluidq.network.schedule import change_times
from fluidq.support.arrays import Floats, Ints

# The schedule shows the busiest servers, up to this many.
_MOST_ROWS = 60
# In inches. A few servers get tall rows, and many get short ones.
_QUEUES_HEIGHT = 2.6
_TALL_ROW = 0.55
_SHORT_ROW = 0.22
_LINE_HEIGHT = 0.125
# The share of its row that a fully busy server fills
_FILL = 0.84
# Smaller changes in the share of a server are rounding.
_VISIBLE = 1e-9
# With more blocks than this, a vector file would be slow to open, and they become an image.
_MOST_VECTOR_BLOCKS = 5000
# Darker than the usual ground, which would be hard to tell from white
_ON_SHIFT = "#e3e6eb"


class PlanChart(NamedTuple):
    """What is drawn of a plan. The arrays are as in a `Plan`, and `caption` says what it costs."""

    network: Network
    times: Floats
    effort: Floats
    states: Floats
    caption: str


class _Block(NamedTuple):
    """A stretch of time for which a class has a steady share of its server."""

    job_class: int
    start: float
    end: float
    top: float
    bottom: float


def plot_plan(plan: PlanChart, axes: Sequence[Axes] | None) -> tuple[Axes, Axes]:
    """Draw on a pair of axes, or else on a new figure of pyplot's."""
    if axes is not None and np.shape(axes) != (2,):  # type: ignore[arg-type]
        raise InputError("axes must be a pair: one for the queues, and one for the schedule.")
    queues, schedule = _plan_axes(plan, canvas.pyplot_figure()) if axes is None else axes
    for panel in queues, schedule:
        panel.set_xlim(0, plan.times[-1] or 1)
    _draw_queues(plan, queues)
    _draw_schedule(plan, schedule)
    return queues, schedule


def plan_figure(plan: PlanChart) -> Figure:
    """The picture of a plan, outside pyplot."""
    figure = Figure()
    plot_plan(plan, _plan_axes(plan, figure))
    return figure


def _plan_axes(plan: PlanChart, figure: Figure) -> tuple[Axes, Axes]:
    """The two panels. The figure is made tall enough for the plan's servers."""
    rows = len(_shown_servers(plan))
    height = max(min(rows * _TALL_ROW, _QUEUES_HEIGHT), rows * _SHORT_ROW)
    figure.set(
        size_inches=(canvas.PAGE_WIDTH, _QUEUES_HEIGHT + height + 1.2),
        layout_engine=canvas.roomy_layout(),
    )
    queues, schedule = figure.subplots(2, sharex=True, height_ratios=(_QUEUES_HEIGHT, height))
    queues.tick_params(labelbottom=True)
    return queues, schedule


def _colours_suffice(plan: PlanChart) -> bool:
    """Whether each class can have a colour to itself."""
    return len(plan.network.classes) <= len(PALETTE)


def _shown_servers(plan: PlanChart) -> Ints:
    network = plan.network
    work = np.bincount(network.server, np.diff(plan.times) @ plan.effort, len(network.servers))
    return np.sort(
        np.argsort(-work / network.most_machines.clip(min=1), kind="stable")[:_MOST_ROWS]
    )


def _draw_queues(plan: PlanChart, axes: Axes) -> None:
    network = plan.network
    names: Sequence[str]
    colours: Sequence[ColorType]
    if _colours_suffice(plan):
        unit, names, jobs = "in each class", network.classes, plan.states.T
        colours = PALETTE[: len(names)]
    else:
        unit, names, groups = _groups(network)
        jobs = np.array([plan.states[:, group].sum(axis=1) for group in groups])
        colours = list(matplotlib.colormaps["YlGnBu"](np.linspace(0.6, 0.1, len(names))))
    # Stacked from the top down, so that the bands are in the order of the key and of the rows
    axes.stackplot(plan.times, jobs[::-1], colors=colours[::-1], edgecolor="white", linewidth=0.3)
    axes.set_ylim(0, 1.03 * jobs.sum(axis=0).max() or 1)
    axes.set_ylabel("jobs", fontsize=SMALL, color=INK)
    canvas.tidy(axes)
    canvas.set_title(axes, f"Jobs {unit}: {plan.caption}")
    if len(names) <= len(PALETTE):
        canvas.add_legend(axes, [clipped(name) for name in names], colours, **canvas.BESIDE)
    else:
        _label_bands(plan, axes, names, jobs)


def _groups(network: Network) -> tuple[str, Sequence[str], Sequence[Ints | list[int]]]:
    """What many classes are added up by, and each group's name and classes."""
    if not network.is_flexible:
        return "at each server", network.servers, network.server_activities
    # A job with a choice of servers waits at none of them.
    routes = main_routes(network.routing, network.arrival_rate)
    names = []
    for route in routes:
        first = network.classes[route[0]]
        names.append(f"from {first}" if len(route) > 1 else first)
    return "on each route", names, routes


def _label_bands(plan: PlanChart, axes: Axes, names: Sequence[str], jobs: Floats) -> None:
    """Name each band where it is thickest, if a line of text fits there."""
    times = np.linspace(0.05, 0.95, 19) * plan.times[-1]
    bands = np.array([np.interp(times, plan.times, band) for band in jobs])
    middles = bands[::-1].cumsum(axis=0)[::-1] - bands / 2
    least = 1.2 * _LINE_HEIGHT / _QUEUES_HEIGHT * axes.get_ylim()[1]
    for name, band, middle in zip(names, bands, middles, strict=True):
        thickest = band.argmax()
        if band[thickest] >= least:
            _label(axes, times[thickest], middle[thickest], clipped(name, 16))


def _label(axes: Axes, x: float, y: float, text: str) -> None:
    style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "color": INK, **LITERAL}
    axes.text(x, y, text, fontsize=SMALL - 0.5, in_layout=False, **style)


def _draw_schedule(plan: PlanChart, axes: Axes) -> None:
    network, servers = plan.network, _shown_servers(plan)
    on_shift = [
        (row, server) for row, server in enumerate(servers) if server in network.machine_schedules
    ]
    always = sorted(set(range(len(servers))) - {row for row, _ in on_shift})
    axes.barh(always, plan.times[-1], _FILL, color=_ON_SHIFT if on_shift else canvas.PAPER)
    _draw_shifts(plan, axes, on_shift)
    blocks, colours = [], []
    for row, server in enumerate(servers):
        for place, block in _blocks(plan, server, row):
            blocks.append(block)
            colours.append(colour(block.job_class if _colours_suffice(plan) else place))
    corners = [
        [(start, top), (end, top), (end, bottom), (start, bottom)]
        for _, start, end, top, bottom in blocks
    ]
    # An edge of the block's own colour closes the seam that smoothing leaves between neighbours.
    painted = PolyCollection(corners, facecolors=colours, edgecolors="face", linewidths=0.2)
    painted.set_rasterized(len(blocks) > _MOST_VECTOR_BLOCKS)
    axes.add_collection(painted, autolim=False)
    canvas.tidy(axes, ["bottom"])
    canvas.name_rows(axes, [network.servers[j] for j in servers])
    label_time(axes, network)
    some = len(servers) < len(network.servers)
    subject = f"the {len(servers)} busiest servers work" if some else "each server works"
    key = "grey is idle, and white off shift" if on_shift else "grey is idle"
    canvas.set_title(axes, f"What {subject} on ({key})")
    _label_blocks(plan, axes, blocks, len(servers))
    places = np.bincount(network.server).max()
    if not _colours_suffice(plan) and places <= len(PALETTE):
        labels = [f"its class no. {place + 1}" for place in range(places)]
        canvas.add_legend(axes, labels, PALETTE[:places], **canvas.BESIDE)


def _draw_shifts(plan: PlanChart, axes: Axes, rows: list[tuple[int, int]]) -> None:
    """A grey ground under each of these servers, as high as its share of machines on shift."""
    network, end = plan.network, plan.times[-1]
    for row, server in rows:
        schedule = network.machine_schedules[server]
        times = change_times([schedule], network.period, end)
        edges = np.r_[times, end]
        machines = [schedule.at(time, network.period) for time in (edges[:-1] + edges[1:]) / 2]
        floor, heights = row + _FILL / 2, _FILL * np.divide(machines, max(schedule.values))
        axes.stairs(floor - heights, edges, baseline=floor, fill=True, color=_ON_SHIFT, zorder=0.9)


def _blocks(plan: PlanChart, server: int, row: int) -> Iterator[tuple[int, _Block]]:
    """A server's blocks, each with its class's place among the server's classes."""
    network = plan.network
    members = network.server_activities[server]
    machines = network.most_machines if network.machine_schedules else network.machines
    shares = plan.effort[:, members] / (machines[server] or 1)
    from_here_on = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
    edges = row + _FILL * (0.5 - np.c_[from_here_on, np.zeros(len(shares))])
    for place, job_class in enumerate(network.activity_class[members].tolist()):
        band = edges[:, place : place + 2]
        for first, stop in _steady_runs(band):
            if shares[first, place] > _VISIBLE:
                yield place, _Block(job_class, plan.times[first], plan.times[stop], *band[first])


def _steady_runs(band: Floats) -> Iterator[tuple[int, int]]:
    changes = np.flatnonzero((np.abs(np.diff(band, axis=0)) > _VISIBLE).any(axis=1)) + 1
    return zip([0, *changes], [*changes, len(band)], strict=True)


def _label_blocks(plan: PlanChart, axes: Axes, blocks: list[_Block], rows: int) -> None:
    """Name the class on each stretch of its blocks that has room for the name."""
    width, height = np.divide(axes.bbox.size, axes.figure.dpi)
    inches_a_time, least_height = 0.85 * width / (plan.times[-1] or 1), _LINE_HEIGHT * rows / height
    stretches: list[_Block] = []
    for block in blocks:
        last = stretches[-1] if stretches else None
        if last and (last.job_class, last.end) == (block.job_class, block.start):
            top, bottom = max(last.top, block.top), min(last.bottom, block.bottom)
            if bottom - top >= least_height:
                stretches[-1] = last._replace(end=block.end, top=top, bottom=bottom)
                continue
        if block.bottom - block.top >= least_height:
            stretches.append(block)
    for job_class, start, end, top, bottom in stretches:
        name = clipped(plan.network.classes[job_class])
        if (end - start) * inches_a_time >= CHARACTER * len(name):
            _label(axes, (start + end) / 2, (top + bottom) / 2, name)
