"""Schedules as a picture: a row for each arrival rate or number of machines that changes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidq.display import canvas
from fluidq.display.canvas import INK, LITERAL, PALETTE, SMALL, clipped
from fluidq.display.network_words import days_in_period, span, time_of
from fluidq.network import Network
from fluidq.support.messages import in_unit

_MOST_ROWS = 24
# In inches
_ROW_HEIGHT = 0.42
# The share of its row that a schedule's highest value fills
_FILL = 0.8
_MOST_TICKS = 10


def schedules_figure(network: Network) -> Figure:
    """One period or, without one, a little more than all the changes."""
    rows = [
        (f"{clipped(names[k], 22)}: {noun}", schedule, shade)
        for noun, names, schedules, shade in (
            ("arrivals", network.classes, network.arrival_schedules, PALETTE[1]),
            ("machines", network.servers, network.machine_schedules, PALETTE[0]),
        )
        for k, schedule in schedules.items()
    ]
    end = network.period or 1.25 * max(schedule.times[-1] for _, schedule, _ in rows) or 1
    shown = rows[:_MOST_ROWS]
    figure = Figure(
        figsize=(canvas.PAGE_WIDTH, 1 + _ROW_HEIGHT * len(shown)), layout=canvas.roomy_layout()
    )
    axes = figure.add_subplot()
    for row, (_, (times, values), shade) in enumerate(shown):
        floor, heights = row + _FILL / 2, _FILL * np.divide(values, max(values) or 1)
        axes.barh(row, end, _FILL, color=canvas.PAPER)
        axes.stairs(floor - heights, [*times, end], baseline=floor, fill=True, color=shade)
        axes.text(1.01 * end, row, span(values), va="center", fontsize=SMALL, color=INK)
    axes.set_xlim(0, end)
    canvas.tidy(axes, ["bottom"])
    canvas.name_rows(axes, [name for name, *_ in shown], longest=40)
    label_time(axes, network)
    some = f": the first {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
    canvas.set_title(axes, f"Schedules{some}")
    return figure


def label_time(axes: Axes, network: Network, name: str = "time") -> None:
    """Name an axis of time, with ticks on the hours or days if the schedules go by the clock."""
    axes.set_xlabel(in_unit(name, network.time_unit), fontsize=SMALL, color=INK, **LITERAL)
    days = days_in_period(network)
    if not (network.period and days):
        return
    hour, end = network.period / (24 * days), axes.get_xlim()[1]
    # Ticks that are a whole period apart would all read alike.
    steps = [step for step in (1, 2, 3, 6, 12, 24, 48) if step < 24 * days]
    step = next((step for step in steps if 2 <= end / (step * hour) <= _MOST_TICKS), None)
    if step is not None:
        ticks = step * hour * np.arange(int(end / (step * hour) + 1e-9) + 1)
        labels = [f"{tick:.6g}\n{time_of(network, tick)}" for tick in ticks]
        axes.set_xticks(ticks, labels)
