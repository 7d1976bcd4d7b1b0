"""Controls as labels: when two are the same, and what one loses against another."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints

# Efforts, or flows, that differ by this share of their size are one value with rounding errors.
_SAME = 1e-8
# Below this share of a server, an effort is the rounding error of a zero.
_NOTHING = 1e-13
# A loss below this share of the terms that make it up is a tie. Plans are exact to the same share.
_TIE = 1e-9


class Controls:
    """Compares efforts on one network. An effort is a row, and one row may stand for many."""

    def __init__(self, network: Network) -> None:
        self.network = network
        routing, n = network.routing, len(network.classes)
        onward = csr_array((routing.share, (routing.source, routing.target)), shape=(n, n))
        # Row a is how fast one machine on activity a changes each buffer.
        moves = csr_array(onward - diags_array(np.ones(n)))[network.activity_class]
        self.effect = csr_array(diags_array(1 / network.service_time) @ moves)
        # Transposed once, since SciPy would do that in every product from the left.
        self._moves = csr_array(self.effect.T)
        self._flows = abs(self._moves)
        self._zero = _NOTHING * network.machines[network.server]

    def levels(self, effort: Floats) -> Ints:
        """Number the distinct efforts on each activity, so that equal rows are one control."""
        order = np.argsort(effort, axis=0, kind="stable")
        ranked = np.take_along_axis(effort, order, axis=0)
        steps = np.diff(ranked, axis=0, prepend=ranked[:1]) > _SAME * ranked + self._zero
        levels = np.empty(effort.shape, dtype=np.int64)
        np.put_along_axis(levels, order, steps.cumsum(axis=0), axis=0)
        return levels

    def tidy(self, effort: Floats) -> Floats:
        """The effort without the rounding errors of its zeros and its whole machines."""
        whole = np.round(effort)
        return np.where(np.abs(effort - whole) <= self._zero, np.abs(whole), effort.clip(min=0))

    def slope(self, effort: Floats) -> Floats:
        """How fast each buffer changes, with an exact zero where its flows balance."""
        arrivals = self.network.arrival_rate
        slope, flows = (arrivals + (matrix @ effort.T).T for matrix in (self._moves, self._flows))
        return np.where(np.abs(slope) > _SAME * flows, slope, 0.0)

    def change(
        self, effort: Floats, other: Floats, activities: Ints | slice = slice(None)
    ) -> Floats:
        """`other - effort` on these activities, with an exact zero where they agree."""
        change = other - effort
        rounding = _SAME * np.maximum(effort, other) + self._zero[activities]
        return np.where(np.abs(change) > rounding, change, 0.0)

    def judge(
        self, states: Floats, costate: Floats, change: Floats, activities: Ints
    ) -> tuple[Floats, Bools]:
        """The price of a change on these activities, and whether it alters an empty buffer's slope.

        The price is the rate at which cost is lost, by the costate, and is exactly 0 at a tie. The
        costate is not unique on an empty buffer, so there the price is only a lower bound.
        """
        near = np.unique(self.effect[activities].indices)
        effect, costate = self.effect[activities][:, near].toarray(), costate[:, near]
        moved, size = change @ effect, np.abs(change) @ np.abs(effect)
        loss = np.einsum("ki,ki->k", moved, costate)
        tie = loss <= _TIE * np.einsum("ki,ki->k", size, np.abs(costate))
        on_empty = (np.abs(moved) > _SAME * size) & (states[:, near] == 0)
        return np.where(tie, 0.0, loss), on_empty.any(axis=1)


def distinct_rows(levels: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct control, commonest first, and each row's label among them."""
    varying = np.ascontiguousarray(levels[:, levels.any(axis=0)])
    if not varying.size:
        return np.zeros(1, dtype=np.int64), np.zeros(len(levels), dtype=np.int64)
    keys = varying.view(f"V{varying.strides[0]}").ravel()
    _, first, label, count = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.lexsort((first, -count))
    return first[order], np.argsort(order)[label]
