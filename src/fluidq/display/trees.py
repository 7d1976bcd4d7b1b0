"""A tree as a picture, with its root on the left and a row for each leaf."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from fluidq.display import canvas
from fluidq.display.branches import Branch, wrapped
from fluidq.display.canvas import CHARACTER, INK, LITERAL, MUTED, SMALL

# The characters in a line
_TEST_WIDTH = 32
_ACTION_WIDTH = 56
# In inches
_LINE_HEIGHT = 0.15
_LEAF_GAP = 0.25
_BRANCH_LENGTH = 0.65


class _Box(NamedTuple):
    """Text that starts at x, and is centred on y. Both are in inches from the top left."""

    text: str
    label: int
    x: float
    y: float
    children: tuple["_Box", ...]


def draw_tree(root: Branch, title: str, axes: Axes | None) -> Axes:
    """Draw any tree, on a new figure that fits it unless `axes` are given."""
    boxes: list[_Box] = []
    height = _place(root, _LEAF_GAP / 2, 0.0, boxes)
    width = max(box.x + _width(box.text) for box in boxes) + _LEAF_GAP
    if axes is None:
        width = max(width, 1.3 * _width(title))
        size = width + 0.2, height + 0.45
        axes = canvas.pyplot_figure(figsize=size, layout=canvas.roomy_layout()).add_subplot()
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    canvas.set_title(axes, title)
    for box in boxes:
        _draw(axes, box)
    return axes


def _place(branch: Branch, x: float, top: float, boxes: list[_Box]) -> float:
    """Add a subtree's boxes, with its root last, and return where its last row ends."""
    lines = wrapped(branch.text, _TEST_WIDTH if branch.answers else _ACTION_WIDTH)
    text, height = "\n".join(lines), _LINE_HEIGHT * len(lines) + _LEAF_GAP
    bottom, children = top, []
    for answer in branch.answers:
        bottom = _place(answer, x + _width(text) + _BRANCH_LENGTH, bottom, boxes)
        children.append(boxes[-1])
    bottom = max(bottom, top + height)
    y = float(np.mean([child.y for child in children])) if children else top
    y = min(max(y, top + height / 2), bottom - height / 2)
    boxes.append(_Box(text, branch.label, x, y, tuple(children)))
    return bottom


def _width(text: str) -> float:
    return CHARACTER * max(map(len, text.split("\n")))


def _draw(axes: Axes, box: _Box) -> None:
    for child, answer in zip(box.children, ("yes", "no"), strict=False):
        fork = child.x - 0.65 * _BRANCH_LENGTH
        path = [box.x, fork, fork, child.x], [box.y, box.y, child.y, child.y]
        axes.plot(*path, color=MUTED, linewidth=0.8)
        axes.text(fork + 0.06, child.y - 0.03, answer, fontsize=SMALL - 1, color=MUTED, va="bottom")
    frame: dict[str, Any] = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": MUTED}
    if not box.children:
        shade = canvas.colour(box.label)
        frame |= {"facecolor": 0.65 + 0.35 * np.array(to_rgb(shade)), "edgecolor": shade}
    axes.text(box.x, box.y, box.text, fontsize=SMALL, color=INK, va="center", bbox=frame, **LITERAL)
