"""The machines that each shift needs, beside those that it has and its offered load."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fluidq.display import canvas
from fluidq.display.canvas import FAINT, INK, PALETTE, SMALL, clipped
from fluidq.display.network_words import days_in_period, time_of
from fluidq.display.schedules import label_time
from fluidq.network import Network
from fluidq.support.arrays import Floats

# In inches
_PANEL_HEIGHT = 2.2
_MOST_PANELS = 8


class ShiftChart(NamedTuple):
    """One server's figures, with an entry for each shift."""

    server: str
    starts: Floats
    offered_load: Floats
    before: Floats
    after: Floats


def staffing_figure(network: Network, end: float, charts: Sequence[ShiftChart]) -> Figure:
    charts = charts[:_MOST_PANELS]
    size = canvas.PAGE_WIDTH, 0.6 + _PANEL_HEIGHT * len(charts)
    figure = Figure(size, layout=canvas.roomy_layout())
    for chart, (axes,) in zip(charts, figure.subplots(len(charts), squeeze=False), strict=True):
        # The last shift runs on until the first begins.
        edges = np.r_[0, chart.starts, end]
        load, before, after = (np.r_[values[-1], values] for values in chart[2:])
        first = 1 if chart.starts[0] == 0 else 0
        edges = edges[first:]
        axes.stairs(load[first:], edges, fill=True, color=FAINT)
        axes.stairs(before[first:], edges, baseline=None, color=PALETTE[1], linestyle="--")
        axes.stairs(after[first:], edges, baseline=None, color=PALETTE[0], linewidth=2.2)
        axes.set(xlim=(0, end), ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        _label_hours(axes, network, end)
        axes.set_ylabel("on shift", fontsize=SMALL, color=INK)
        canvas.tidy(axes)
        canvas.set_title(axes, clipped(chart.server, 60))
        labels, colours = ["needed", "now", "offered load"], [*PALETTE[:2], FAINT]
        canvas.add_legend(axes, labels, colours, **canvas.BESIDE)
    return figure


def _label_hours(axes: Axes, network: Network, end: float) -> None:
    """A day or a week goes by the clock. Each day's name stands under its noon."""
    days = days_in_period(network)
    if days is None:
        label_time(axes, network)
        return
    hours = np.arange(0, 24 * days + 1, 3 if days == 1 else 6)
    ticks, labels = hours * end / hours[-1], [f"{hour % 24:02}" for hour in hours]
    if days > 1:
        for k in np.flatnonzero(hours % 24 == 12):
            weekday, _ = time_of(network, ticks[k]).split()
            labels[k] += f"\n{weekday}"
    axes.set_xticks(ticks, labels)
    axes.set_xlabel("hour of the day", fontsize=SMALL, color=INK)
