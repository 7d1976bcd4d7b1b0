"""Trees for a switching surface of thousands of pieces, grown greedily from its exact planes.

Among thousands of planes, some part a leaf's few samples by luck. So a leaf chooses only among the
pieces that lie within it, as in an autopartition of space. That is as accurate as a search over all
the planes, and far quicker.
"""

from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints, Record, Records, Singles, record
from fluidq.support.compiled import in_any_order, inlined, kernel, routine
from fluidq.support.deadline import stop_if_cancelled
from fluidq.trees import Tree

NONE = -1  # no plane, or no child

# The values below were chosen on the interior of paper-20.
# A leaf judges its planes on this many of its samples.
_MOST_SAMPLES = 2000
# A split that leaves more than this share of the entropy has parted nothing.
_NO_GAIN = 0.9999

# A node holds the samples order[begin:end]. Its right child follows its left one.
NODE = record(loss="f8", label="i8", begin="i4", end="i4", plane="i4", left="i4")


class Autopartition(NamedTuple):
    """States of about length 1, and the planes that may part them.

    Single precision halves the memory, and is far finer than the four digits that a plane keeps.

    Attributes:
        loss: What each label loses in each state, above the best label. A mistake loses about 1.
        piece: The plane of the piece that each state lies on or near, or NONE.
        tests: The planes that every leaf may choose, besides those of its pieces.
        tries: How many of its pieces a leaf draws. So trees of the same samples differ.
        price: What a split must save.
    """

    states: Singles
    loss: Singles
    piece: Ints
    planes: Singles
    tests: Ints
    depth: int
    tries: int
    price: float

    def nodes(self, rng: np.random.Generator) -> Records:
        """Grow a tree level by level, and prune it."""
        order, nodes = rng.permutation(len(self.states)), np.zeros(1, NODE)
        nodes["end"] = len(order)
        levels, count = [], 0
        while len(nodes):
            stop_if_cancelled()
            levels.append(nodes)
            count += len(nodes)
            may_split = len(levels) <= self.depth
            nodes = _split_level(self, order, nodes, count, rng.random(len(nodes)), may_split)
        return _pruned(np.concatenate(levels), self.price)

    def tree(self, rng: np.random.Generator) -> Tree:
        nodes = self.nodes(rng)
        splits = nodes["left"] != NONE
        left = nodes["left"].astype(np.int64)
        weights = np.zeros((len(nodes), self.states.shape[1]))
        weights[splits] = self.planes[nodes["plane"][splits]]
        label = np.where(splits, NONE, nodes["label"])
        return Tree(left, left + splits, weights, np.zeros(len(nodes)), label)


@inlined
@in_any_order
@routine
def goes_right(plane: Singles, state: Singles) -> bool:
    height = np.float32(0)
    for i in range(len(plane)):
        height += plane[i] * state[i]
    return bool(height > 0)


@kernel
def _split_level(
    samples: Autopartition, order: Ints, nodes: Records, count: int, chance: Floats, may_split: bool
) -> Records:
    """Label each node, and split it if that may pay. Returns the children, numbered from `count`.

    `order` starts shuffled, so a run of a node's samples from a random place is a random sample.
    """
    labels = samples.loss.shape[1]
    children, used = np.zeros(2 * len(nodes), NODE), 0
    totals, candidates = np.empty(labels), np.empty(len(samples.tests) + samples.tries, np.int64)
    mass = np.empty((len(candidates), 2, labels))
    for number in range(len(nodes)):
        node = nodes[number]
        rows = order[node.begin : node.end]
        rival = _choose_label(samples.loss, rows, node, totals)
        node.plane = node.left = NONE
        if may_split and node.loss > samples.price:
            start = int(chance[number] * len(rows))
            planes = candidates[: _list_candidates(samples, rows, start, candidates)]
            _weigh_sides(samples, rows, start, planes, node.label, rival, mass)
            node.plane = _best_plane(planes, mass, totals)
        if node.plane != NONE:
            middle = node.begin + _partition(samples.states, rows, samples.planes[node.plane])
            left, right = children[used], children[used + 1]
            left.begin, left.end, right.begin, right.end = node.begin, middle, middle, node.end
            node.left, used = count + used, used + 2
    return children[:used]


@routine
def _choose_label(loss: Singles, rows: Ints, node: Record, totals: Floats) -> int:
    """Give the node its best label and that label's loss. Returns the second best."""
    for label in range(len(totals)):
        totals[label] = 0
    for row in rows:
        for label in range(len(totals)):
            totals[label] += loss[row, label]
    best = _least(totals)
    node.label, node.loss, totals[best] = best, totals[best], np.inf
    return _least(totals)


@routine
def _list_candidates(samples: Autopartition, rows: Ints, start: int, candidates: Ints) -> int:
    count = len(samples.tests)
    for k in range(count):
        candidates[k] = samples.tests[k]
    for k in range(len(rows)):
        candidates[count] = samples.piece[rows[(start + k) % len(rows)]]
        count += candidates[count] != NONE
        if count == len(candidates):
            break
    return count


@routine
def _weigh_sides(
    samples: Autopartition, rows: Ints, start: int, planes: Ints, own: int, rival: int, mass: Floats
) -> None:
    """Set `mass[k, side, label]` to the weight of that label's samples on each side of plane k.

    A sample weighs what it loses under the node's `own` label or, if that is right, its `rival`.
    """
    for k in range(len(planes)):
        for label in range(mass.shape[2]):
            mass[k, 0, label] = mass[k, 1, label] = 0
    for step in range(min(len(rows), _MOST_SAMPLES)):
        row = rows[(start + step) % len(rows)]
        state, loss = samples.states[row], samples.loss[row]
        label, weight = (_least(loss), loss[own]) if loss[own] > 0 else (own, loss[rival])
        if weight > 0:
            for k in range(len(planes)):
                mass[k, int(goes_right(samples.planes[planes[k]], state)), label] += weight


@routine
def _best_plane(planes: Ints, mass: Floats, unsplit: Floats) -> int:
    """The plane that leaves the least entropy, if any lowers it. `unsplit` is scratch."""
    if not len(planes):
        return NONE
    for label in range(len(unsplit)):
        unsplit[label] = mass[0, 0, label] + mass[0, 1, label]
    best, least = NONE, _NO_GAIN * _entropy(unsplit)
    for k in range(len(planes)):
        entropy = _entropy(mass[k, 0]) + _entropy(mass[k, 1])
        if entropy < least:
            best, least = planes[k], entropy
    return best


@routine
def _partition(states: Singles, rows: Ints, plane: Singles) -> int:
    """Move the rows that go left to the front, and count them."""
    count = 0
    for k in range(len(rows)):
        if not goes_right(plane, states[rows[k]]):
            rows[k], rows[count] = rows[count], rows[k]
            count += 1
    return count


@routine
def _least(values: Floats | Singles) -> int:
    least = 0
    for k in range(len(values)):
        least = k if values[k] < values[least] else least
    return least


@routine
def _entropy(mass: Floats) -> float:
    """The entropy of the labels, times their total."""
    total = entropy = 0.0
    for part in mass:
        total += part
    for part in mass:
        entropy -= part * np.log(part / total) if part > 0 else 0.0
    return entropy


@kernel
def _pruned(nodes: Records, price: float) -> Records:
    """Without the splits that save no more than their price, and the nodes below those."""
    for number in range(len(nodes) - 1, -1, -1):
        node = nodes[number]
        if node.left != NONE:
            if_split = nodes[node.left].loss + nodes[node.left + 1].loss + price
            if if_split < node.loss:
                node.loss = if_split
            else:
                node.plane = node.left = NONE
    kept, count, visited = np.zeros(len(nodes), np.int64), 1, 0
    while visited < count:
        node = nodes[kept[visited]]
        visited += 1
        if node.left != NONE:
            kept[count], kept[count + 1] = node.left, node.left + 1
            node.left, count = count, count + 2
    return nodes[kept[:count]]
