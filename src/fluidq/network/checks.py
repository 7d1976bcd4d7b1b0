"""What makes a network or a state valid, whichever way it was built."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.network.routing import SHARE_ROUNDING, Routing, trapped_classes
from fluidq.network.schedule import Schedule
from fluidq.support.arguments import require_positive
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import counted, listed, located, quote

MAX_CLASSES = 20_000
MAX_ACTIVITIES = 100_000
MAX_MACHINES = 10**9
# A cost multiplies five of a network's numbers, and must stay well within a float's range.
LARGEST = 1e30
# Above this, floats skip whole numbers.
_LARGEST_WHOLE = 2.0**53


def check_size(count: int, noun: str = "class") -> None:
    """Refuse more classes, or servers, than fluidq is built for."""
    if count > MAX_CLASSES:
        raise InputError(
            f"the network has {counted(count, noun)}, and the limit is {MAX_CLASSES:,}. "
            "Merge steps, or split the network."
        )


def check_names(names: Sequence[str], noun: str) -> None:
    """Require at least one name, none of them blank or repeated."""
    check_size(len(names), noun)
    if not names:
        raise InputError(f"the network has no {noun}. Add at least one.")
    for position, name in enumerate(names, 1):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{noun} number {position} has a blank name. Give it one.")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        first, second, *_ = (i for i, other in enumerate(names, 1) if other == name)
        raise InputError(
            f"the {noun} name {quote(name)} is repeated, at positions {first} and {second}. "
            "Rename or remove one."
        )


def check_time_unit(unit: Any) -> None:
    """Require a word, or no unit at all."""
    if unit is not None and not (isinstance(unit, str) and unit.strip()):
        raise InputError(f'time_unit is {quote(unit)}, and must be a word such as "hours".')


def as_floats(values: Any, what: str) -> Floats:
    """A new array in C order, from anything that holds real numbers."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must hold numbers only, in rows of equal length.")


def check_amounts(values: Floats, place: Callable[[int], str], positive: bool = False) -> None:
    """Require finite numbers that are not negative. `place` describes an entry by flat index."""
    least = 1 / LARGEST if positive else 0.0
    if values.size == 0 or (values.min() >= least and values.max() <= LARGEST):
        return
    index = int(np.argmin((values >= least) & (values <= LARGEST)))
    value = values.flat[index]
    if not np.isfinite(value):
        hint = "a finite number"
    elif value > 0:
        hint = f"between {least:g} and {LARGEST:g}. Choose other units"
    else:
        hint = "above 0" if positive else "0 or more"
    raise InputError(f"{place(index)} is {value:g}, and must be {hint}.")


def checked_column(values: Any, key: str, noun: str, names: Sequence[str]) -> Floats:
    """One valid number for each class or server. A single number stands for all of them."""
    column = as_floats(values, key)
    if column.ndim == 0:
        column = np.full(len(names), column)
    if column.shape != (len(names),):
        raise InputError(
            f"{key} has shape {column.shape}, but the network has {counted(len(names), noun)}. "
            "Give one number for each, or one for all."
        )
    positive = key in ("service_time", "service_rate", "interarrival_time")
    check_amounts(column, lambda i: f"{noun} {quote(names[i])}: {key}", positive)
    return column


def checked_activity_classes(values: Any, classes: Sequence[str]) -> Ints:
    """Each activity's class, as a position in `classes`. With none given, each class has one."""
    activity_class = as_floats(values, "activity_class")
    if activity_class.size > MAX_ACTIVITIES:
        raise InputError(
            f"the network has {activity_class.size:,} activities, each a class on a server, and "
            f"the limit is {MAX_ACTIVITIES:,}. Join identical machines into one server."
        )
    if not activity_class.size:
        return np.arange(len(classes))
    in_order = activity_class.ndim == 1 and (np.diff(activity_class) >= 0).all()
    if not (in_order and np.array_equal(np.unique(activity_class), np.arange(len(classes)))):
        raise InputError("activity_class must list every class's position, in rising order.")
    return activity_class.astype(np.int64)


def checked_servers(values: Any, classes: Sequence[str], servers: Sequence[str]) -> Ints:
    """Each activity's server, as a position in `servers`. `classes` names each one's class."""
    column = as_floats(values, "server")
    if column.shape != (len(classes),):
        raise InputError(
            f"server has shape {column.shape}, but the network has "
            f"{counted(len(classes), 'class')}. Give the position of each one's server."
        )
    is_position = np.isin(column, np.arange(len(servers)))
    if not is_position.all():
        i = int(is_position.argmin())
        raise InputError(
            f"class {quote(classes[i])}: server is {column[i]:g}, and must be a position in "
            f"servers: a whole number from 0 to {len(servers) - 1}."
        )
    (name, j), uses = Counter(zip(classes, column.tolist(), strict=True)).most_common(1)[0]
    if uses > 1:
        raise InputError(f"class {quote(name)} names the server {quote(servers[int(j)])} twice.")
    return column.astype(np.int64)


def check_period(period: Any) -> None:
    if period is not None:
        require_positive("period", period, LARGEST)


def checked_schedules(
    schedules: Mapping[int, Any], period: float | None, key: str, noun: str, names: Sequence[str]
) -> dict[int, Schedule]:
    """Valid schedules by position, from schedules or from their [from time, value] pairs."""
    checked = {}
    for k, given in sorted(schedules.items()):
        if k not in range(len(names)):
            raise InputError(f"a schedule of {key} is for {noun} {k!r}, which the network lacks.")
        with located(f"{noun} {quote(names[k])}: the schedule of {key}"):
            checked[k] = Schedule.of(
                given.entries if isinstance(given, Schedule) else given, period
            )
            check_amounts(np.array(checked[k]), lambda _: "a number in it")
    return checked


def require_whole_jobs(names: Sequence[str], states: Floats, subject: str) -> None:
    """Refuse rows that hold part of a job."""
    faults = np.argwhere((states % 1 != 0) | (states > _LARGEST_WHOLE))
    if len(faults):
        k, i = faults[0]
        row = f", row {k + 1}" if len(states) > 1 else ""
        raise InputError(
            f"{subject}{row}: class {quote(names[i])} has {states[k, i]:.15g}, "
            "and needs a whole number below 9e15."
        )


def check_machines(
    machines: Floats, shifts: Mapping[int, Schedule], servers: Sequence[str]
) -> None:
    """Require whole machines, and at least one on some shift."""
    for j, name in enumerate(servers):
        counts = shifts[j].values if j in shifts else [machines[j]]
        if not any(counts):
            always = " on every shift" if j in shifts else ""
            raise InputError(f"server {quote(name)}: machines is 0{always}, and must be above 0.")
        for count in counts:
            if count % 1 or count > MAX_MACHINES:
                raise InputError(
                    f"server {quote(name)}: machines is {count:g}, "
                    f"and must be a whole number up to {MAX_MACHINES:,}."
                )


def check_routing(routing: Routing, classes: Sequence[str]) -> None:
    """Require shares that add up to at most 1, and a way out from every class."""
    source, target = routing.source, routing.target
    check_amounts(
        routing.share,
        lambda k: f"class {quote(classes[source[k]])}: the share to {quote(classes[target[k]])}",
    )
    staying = routing.staying
    if staying.max() > 1 + SHARE_ROUNDING:
        i = int((staying > 1 + SHARE_ROUNDING).argmax())
        raise InputError(
            f"class {quote(classes[i])}: the shares in next add up to {staying[i]:.10g}, above 1. "
            "Write them as fractions of the outflow, such as 0.25."
        )
    if trapped := trapped_classes(routing):
        loop = _loop_from(trapped[0], routing)
        raise InputError(
            f"a loop with no exit runs through {'class' if len(loop) == 1 else 'classes'} "
            f"{listed(classes[i] for i in loop)}, so jobs never leave. "
            "Remove one next, or make its shares add up to less than 1."
        )


def _loop_from(trapped: int, routing: Routing) -> list[int]:
    """The classes that a job goes round, if from this one it always takes the first branch."""
    order: dict[int, int] = {}
    while trapped not in order:
        order[trapped] = len(order)
        trapped = int(routing.target[routing.start[trapped]])
    return list(order)[order[trapped] :]
