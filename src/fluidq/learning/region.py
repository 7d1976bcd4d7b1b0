"""The states that a policy is for, and how they are drawn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq.control.rules import describe_cells
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.messages import counted, located, quote, suggestion

Sampler = Callable[[np.random.Generator, int], ArrayLike]
# "each", "together", or groups of cells
Partition = str | Sequence[Sequence[Any]]

# The values below are judgements.
# Every cell can be listed up to here: 4,095 of them.
_MOST_CLASSES_LISTED = 12
# The share of a user's own states that is kept for the test.
_HELD_OUT_SHARE = 0.2
# New states differ from the user's own by about this share in each class.
_SCATTER = 0.25
# Where the user's states miss some of the region's cells, this share of the draws ignores them.
_SPREAD = 0.25


@dataclass(frozen=True, eq=False)
class Region:
    """Some cells, each a row that marks its non-empty classes. None stands for every cell.

    States come from each cell's unit sphere, or from near the user's `given` states. A share
    `spread` of the draws then still comes from the spheres, so that no cell goes unlearned.
    """

    network: Network
    cells: Bools | None
    given: Floats | None = None
    spread: float = 0.0

    def __str__(self) -> str:
        return describe_cells(self.network, self.cells)

    @property
    def size(self) -> int:
        """The number of cells."""
        return 2 ** len(self.network.classes) - 1 if self.cells is None else len(self.cells)

    def listed(self) -> Bools:
        """The cells, also where the region is all of them."""
        if self.cells is not None:
            return self.cells
        classes = len(self.network.classes)
        if classes > _MOST_CLASSES_LISTED:
            raise InputError(
                f"{counted(classes, 'class')} have too many cells to sample one by one. "
                'Name some cells, or use the method "guided" without a partition.'
            )
        return (np.arange(1, 2**classes)[:, None] >> np.arange(classes)) & 1 == 1

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """States of length 1: spread evenly over the cells, or scattered about the user's own."""
        classes = len(self.network.classes)
        if self.given is not None:
            scatter = rng.lognormal(0, _SCATTER, (count - int(self.spread * count), classes))
            near = normalised(
                self.given[rng.integers(len(self.given), size=len(scatter))] * scatter
            )
            return self._with_others(near, count - len(near), rng)
        if self.cells is None and classes > _MOST_CLASSES_LISTED:
            filled = rng.random((count, classes)) < 0.5
            filled[~filled.any(axis=1), 0] = True
        else:
            filled = self.listed()[np.resize(rng.permutation(self.size), count)]
        return normalised(np.abs(rng.standard_normal((count, classes))) * filled)

    def first(self, rng: np.random.Generator, count: int) -> Floats:
        """The states to begin with: `count` drawn ones, or the user's and the spread ones."""
        if self.given is None:
            return self.draw(rng, count)
        return self._with_others(self.given, int(self.spread * max(len(self.given), count)), rng)

    def holds(self, states: Floats) -> Bools:
        """Which states lie in one of the cells."""
        if self.cells is None:
            return np.asarray(states.any(axis=1))
        return np.isin(_keys(states > 0), _keys(self.cells))

    def within(self, cells: Bools) -> "Region":
        """The part of this region that lies in `cells`."""
        part = Region(self.network, cells)
        if self.given is None:
            return part
        inside = self.given[part.holds(self.given)]
        return Region(self.network, cells, inside, self.spread) if len(inside) else part

    def narrowed(self) -> "Region":
        """Only the cells of the user's states, if there are any."""
        if self.given is None:
            return self
        return Region(self.network, _distinct(self.given > 0), self.given)

    def require_plans(self, exact: int) -> None:
        if not exact:
            raise InputError(f"no plan was exact in {self}, so there is nothing to learn from.")

    def _with_others(self, states: Floats, count: int, rng: np.random.Generator) -> Floats:
        """These states and `count` from all the cells, shuffled so that any part has both."""
        if not count:
            return states
        others = Region(self.network, self.cells).draw(rng, count)
        return rng.permutation(np.vstack([states, others]))


def normalised(states: Floats) -> Floats:
    """Each state, scaled to length 1. None may be empty."""
    shrunk = states / states.max(axis=1, keepdims=True)  # or the squares could overflow or vanish
    return shrunk / np.linalg.norm(shrunk, axis=1, keepdims=True)


def read_region(network: Network, region: str | Sequence[Any]) -> Region:
    """Read "all", "interior", one cell's classes, or a list of such cells."""
    with located("region"):
        entries = _items(region)
        if all(isinstance(entry, str) and entry in network.classes for entry in entries):
            entries = [region if isinstance(region, str) else entries]
        if any(isinstance(entry, str) and entry == "all" for entry in entries):
            return Region(network, None)
        return Region(network, _cells(network, entries))


def sampled_region(
    region: Region, states: ArrayLike, rng: np.random.Generator, test_states: int
) -> tuple[Region, Floats]:
    """`region` with the user's own states in it, and those of them that are held out for the test.

    Multiples of one state have one decision, so they count once and cannot leak into the test.
    """
    with located("states"):
        given = region.network.check_states(states)
        given = given[region.holds(given)]
        if not len(given):
            raise InputError("none of them has jobs and lies in the region. Give some that do.")
    given = normalised(given)
    given = rng.permutation(given[_first_rows(given.astype(np.float32))])
    held = min(test_states, int(_HELD_OUT_SHARE * len(given)))
    spread = _SPREAD if len(_distinct(given[held:] > 0)) < region.size else 0.0
    return Region(region.network, region.cells, given[held:], spread), given[:held]


def split_region(region: Region, partition: Partition) -> list[Region]:
    """The parts that get trees of their own: "each" cell, all "together", or groups of cells."""
    with located("partition"):
        if isinstance(partition, str):
            if partition not in ("each", "together"):
                hint = suggestion(partition, ("each", "together"))
                raise InputError(f"{quote(partition)} is not a partition. {hint}")
            if partition == "together":
                return [region]
            return [region.within(cell[None]) for cell in region.listed()]
        groups = [_cells(region.network, _items(group)) for group in _items(partition)]
        if sorted(_keys(np.concatenate(groups))) != sorted(_keys(region.listed())):
            raise InputError("its groups must hold each cell of the region exactly once.")
        return [region.within(group) for group in groups]


def _cells(network: Network, entries: Sequence[Any]) -> Bools:
    return _distinct(np.array([_cell(network, entry) for entry in entries]))


def _cell(network: Network, entry: Any) -> Bools:
    if isinstance(entry, str):
        if entry == "interior":
            return np.ones(len(network.classes), dtype=bool)
        entry = [entry] if entry in network.classes else entry.split(",")
    cell = np.zeros(len(network.classes), dtype=bool)
    for name in _items(entry):
        if not isinstance(name, str):
            raise InputError(f"{quote(name)} is not text. Give classes by name.")
        name = name if name in network.classes else name.strip()
        if name not in network.classes:
            hint = suggestion(name, ("all", "interior", *network.classes))
            raise InputError(f"{quote(name)} is not a class of the network. {hint}")
        if cell[network.classes.index(name)]:
            raise InputError(f"the class {quote(name)} is repeated in one cell. Remove one.")
        cell[network.classes.index(name)] = True
    return cell


def _items(value: object) -> Sequence[Any]:
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise InputError("a list is empty. Name at least one class.")
    return items


def _keys(cells: Bools) -> list[str]:
    return [row.tobytes().hex() for row in np.packbits(cells, axis=1)]


def _first_rows(rows: np.ndarray) -> Ints:
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def _distinct(cells: Bools) -> Bools:
    return cells[_first_rows(cells)]
