"""Simulated queues over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidq.display import canvas
from fluidq.display.canvas import INK, MUTED, PAGE_WIDTH, PALETTE, SMALL, clipped
from fluidq.display.schedules import label_time
from fluidq.network import Network
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted

# In inches
_PANEL_HEIGHT = 2.3
# More changes of schedule than this would hide the queues.
_MOST_MARKS = 30


class QueueChart(NamedTuple):
    """What is drawn of a simulation. `jobs` has a row for each time and a column for each class."""

    network: Network
    policy: str
    replications: int
    horizon: float
    times: Floats
    jobs: Floats


def plot_queues(chart: QueueChart, axes: Axes | None) -> Axes:
    """Stack the classes' mean queues, on a new figure of pyplot's unless `axes` are given."""
    if axes is None:
        size = PAGE_WIDTH, 1.6 * _PANEL_HEIGHT
        axes = canvas.pyplot_figure(figsize=size, layout=canvas.roomy_layout()).add_subplot()
    network, times, jobs = chart.network, chart.times, chart.jobs.T
    end, time_name = chart.horizon, "time"
    if network.period and times[-1] < end:
        # The means are those of one period, which ends as it starts.
        end, time_name = network.period, "time in the period"
        times, jobs = np.r_[times, end], np.c_[jobs, jobs[:, 0]]
    names, jobs = _bands(network, jobs)
    colours = PALETTE[: len(names)]
    axes.stackplot(times, jobs[::-1], colors=colours[::-1], edgecolor="white", linewidth=0.3)
    _mark_changes(network, end, axes)
    axes.set_xlim(0, end)
    label_time(axes, network, time_name)
    axes.set_ylabel("jobs", fontsize=SMALL, color=INK)
    canvas.tidy(axes)
    runs = counted(chart.replications, "run")
    canvas.set_title(axes, f"{clipped(chart.policy, 60)}: mean jobs in each class, over {runs}")
    canvas.add_legend(axes, names, colours, **canvas.BESIDE)
    return axes


def queues_figure(charts: Sequence[QueueChart], one_scale: bool) -> Figure:
    """A panel for each chart, outside pyplot."""
    figure = Figure((PAGE_WIDTH, 0.8 + _PANEL_HEIGHT * len(charts)), layout=canvas.roomy_layout())
    panels = figure.subplots(len(charts), sharey=one_scale, squeeze=False)
    for chart, (axes,) in zip(charts, panels, strict=True):
        plot_queues(chart, axes)
    return figure


def _bands(network: Network, jobs: Floats) -> tuple[list[str], Floats]:
    """A name and a row of jobs for each colour. If colours run out, the smallest share one."""
    names = [clipped(name) for name in network.classes]
    if len(names) <= len(PALETTE):
        return names, jobs
    largest, rest = np.split(np.argsort(-np.nansum(jobs, axis=1)), [len(PALETTE) - 1])
    largest.sort()
    names = [*(names[i] for i in largest), f"{len(rest):,} others"]
    return names, np.vstack([jobs[largest], jobs[rest].sum(axis=0)])


def _mark_changes(network: Network, end: float, axes: Axes) -> None:
    if not network.is_scheduled or end >= _MOST_MARKS * (network.period or np.inf):
        return
    changes = network.change_times(end)[1:]
    if len(changes) <= _MOST_MARKS:
        for time in changes:
            axes.axvline(time, color=MUTED, linewidth=0.6, linestyle=":")
