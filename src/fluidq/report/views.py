"""Choosing the slices that show most of a policy."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, combinations, islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq.errors import InputError
from fluidq.network.checks import as_floats
from fluidq.policy import BasePolicy
from fluidq.report.slices import Slice, decisions, grid
from fluidq.support.arrays import Bools, Floats
from fluidq.support.messages import quote, suggestion

# A decision depends only on the queues' proportions, so any round number of jobs serves.
TYPICAL_JOBS = 10.0
# The far ends of the axes, as multiples of a typical queue. The plainest come first.
_REACHES = ((4, 4), (10, 2), (2, 10), (20, 20), (40, 2), (2, 40), (1, 1))
# The pairs of classes, and the random states, that are tried for each server
_PAIRS = 3
_RANDOM_STATES = 2
# The points along each axis at which a slice's decisions are sampled
_PROBES = 7
# A later, less plain slice must show this many times as much to be preferred.
_CLEARLY_MORE = 1.3


class _Candidate(NamedTuple):
    view: Slice
    variety: float


def chosen_slice(
    policy: BasePolicy,
    classes: Sequence[str] | None = None,
    state: ArrayLike | None = None,
    server: str | None = None,
    limits: ArrayLike | None = None,
) -> Slice:
    """The slice that a user asked for. What they left open is chosen to show the most."""
    network = policy.network
    if len(network.classes) < 2:
        raise InputError("a slice needs two classes, and the network has one.")
    pair = None if classes is None else _pair(network.classes, classes)
    states = _states(policy) if state is None else [network.check_state(state)]
    ends = None if limits is None else _limits(limits)
    if server is not None:
        servers = [_position(network.servers, server, "server")]
    elif pair is not None:
        servers = sorted(set(network.server[np.isin(network.activity_class, pair)].tolist()))
    else:
        servers = _by_size(policy)[:1]
    pairs = _pairs(policy, servers[0]) if pair is None else [pair]
    if len(servers) > 2:  # Their joint decisions would be too many to read.
        found = (_best(policy, (j,), pairs, states, ends) for j in servers)
        return max(found, key=lambda candidate: candidate.variety).view
    return _best(policy, tuple(servers), pairs, states, ends).view


def switching_slices(policy: BasePolicy, most: int) -> list[Slice]:
    """A slice for each of up to `most` servers whose decision switches, or else a plain one."""
    if len(policy.network.classes) < 2:
        return []
    states = _states(policy)
    found = [_best(policy, (j,), _pairs(policy, j), states) for j in _by_size(policy)[: 2 * most]]
    switching = [view for view, variety in found if variety > 0]
    return sorted(switching[:most], key=lambda view: view.servers) or [found[0].view]


def _best(
    policy: BasePolicy,
    servers: tuple[int, ...],
    pairs: list[tuple[int, int]],
    states: list[Floats],
    limits: tuple[float, float] | None = None,
) -> _Candidate:
    """The most varied slice through the first state that shows a switch.

    If none shows one, it is the slice where most changes as its two classes run empty.
    """
    plain = []
    for state in states:
        typical = state[state > 0].mean() if state.any() else TYPICAL_JOBS
        reaches = [limits] if limits else [(x * typical, y * typical) for x, y in _REACHES]
        views = [Slice(pair, ends, state, servers) for ends, pair in product(reaches, pairs)]
        best, most = views[0], 0.0
        for view in views:
            variety = _variety(policy, view)
            if variety > _CLEARLY_MORE * most:
                best, most = view, variety
        if most > 0:
            return _Candidate(best, most)
        plain += views[: len(pairs)]
    return _Candidate(max(plain, key=lambda view: _changes_when_empty(policy, view)), 0.0)


def _variety(policy: BasePolicy, view: Slice) -> float:
    """The entropy of the decisions over a slice."""
    number, _ = decisions(policy, view, grid(_PROBES))
    shares = np.bincount(number) / len(number)
    return float(-shares @ np.log(shares))


def _changes_when_empty(policy: BasePolicy, view: Slice) -> tuple[bool, int]:
    """Whether the slice is in the learned region, and how many decisions it has with its strips."""
    number, actions = decisions(policy, view, np.array([(1.0, 1), (0, 1), (1, 0), (0, 0)]))
    return actions[number[0]] is not None, len(set(actions) - {None})


def _by_size(policy: BasePolicy) -> list[int]:
    """The servers that have classes, from those with the most splits and choices down."""
    network = policy.network
    splits: Counter[str] = Counter()
    for rule in policy.decider.rules():
        splits.update(dict.fromkeys(rule.servers, rule.tree.leaves - 1))
    choices = Counter(network.server.tolist())
    return sorted(choices, key=lambda j: (choices[j] < 2, -splits[network.servers[j]]))


def _pairs(policy: BasePolicy, server: int) -> list[tuple[int, int]]:
    """The classes that weigh most on the two sides of the server's first splits.

    Then come those that its trees test alone, and two that it serves.
    """
    network, filled = policy.network, _fullest_cell(policy)
    rules = [rule for rule in policy.decider.rules() if network.servers[server] in rule.servers]
    splits = [weights for rule in rules for weights in rule.tree.weights]
    opposed = [(w.argmin(), w.argmax()) for w in splits if w.min() < 0 < w.max()]
    alone = dict.fromkeys(np.abs(w).argmax() for w in splits if np.count_nonzero(w) == 1)
    served = network.activity_class[network.server_activities[server]]
    # The classes that can hold jobs come first, and among them those that the server serves.
    first, second = np.lexsort((~np.isin(np.arange(len(filled)), served), ~filled))[:2]
    pairs = [*islice(chain(opposed, combinations(alone, 2)), _PAIRS), (first, second)]
    return list(dict.fromkeys((int(min(pair)), int(max(pair))) for pair in pairs))


def _states(policy: BasePolicy) -> list[Floats]:
    """Equal queues, then some uneven ones, then none."""
    filled = _fullest_cell(policy)
    uneven = np.random.default_rng(0).uniform(1, 2 * TYPICAL_JOBS, (_RANDOM_STATES, len(filled)))
    return [np.where(filled, jobs, 0.0) for jobs in (TYPICAL_JOBS, *uneven.round(), 0.0)]


def _fullest_cell(policy: BasePolicy) -> Bools:
    """The cell of the learned region that has the most non-empty classes."""
    cells = policy.decider.cells
    if cells is None:
        return np.ones(len(policy.network.classes), dtype=bool)
    return cells[cells.sum(axis=1).argmax()]


def _pair(names: Sequence[str], classes: Sequence[str]) -> tuple[int, int]:
    if np.shape(classes) != (2,) or classes[0] == classes[1]:
        raise InputError("classes must be the names of two different classes.")
    return _position(names, classes[0], "class"), _position(names, classes[1], "class")


def _position(names: Sequence[str], name: str, noun: str) -> int:
    if name not in names:
        raise InputError(f"{quote(name)} is not a {noun}. {suggestion(str(name), names)}")
    return names.index(name)


def _limits(limits: ArrayLike) -> tuple[float, float]:
    ends = as_floats(limits, "limits")
    if ends.shape != (2,) or not (np.isfinite(ends) & (ends > 0)).all():
        raise InputError("limits must be two finite numbers above 0: the ends of the axes.")
    return ends[0], ends[1]
