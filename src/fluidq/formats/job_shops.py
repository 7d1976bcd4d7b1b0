"""The text formats of the public job shops: OR-Library's, and Brandimarte's flexible one.

Both begin with the numbers of jobs and of machines, and then have a line for each job. In the
first, a line holds pairs of a machine and a time. In the second it holds the number of steps, and
for each step the number of its machines and then their pairs.
"""

import re
from typing import Any, NamedTuple

from fluidq.errors import InputError
from fluidq.support.messages import counted, located, quote

# For each step, its time on each machine that can do it
Route = list[dict[int, float]]

_NUMBERS = re.compile(r"\d[\d.\s]*")
# OR-Library's own files put a few lines of words before the numbers.
_MOST_TITLE_LINES = 5


class _Line(NamedTuple):
    number: int
    text: str


def is_job_shop(text: str) -> bool:
    lines = _lines(text)
    return (
        len(lines) > 1
        and len(lines[0].text.split()) in (2, 3)
        and bool(_NUMBERS.fullmatch(lines[1].text[:3]))
    )


def parse_job_shop(text: str) -> dict[str, Any]:
    """A network with fixed times, and one job of each product at its first step."""
    first, *lines = _lines(text)
    with located(f"line {first.number}"):
        jobs, machines = map(_whole, _numbers(first)[:2])
        if jobs != len(lines):
            raise InputError(
                f"it promises {counted(jobs, 'job')}, and {counted(len(lines), 'line')} follow."
            )
    is_flexible = len(first.text.split()) == 3 or not all(
        _is_pairs(line, machines) for line in lines
    )
    if is_flexible and 2 * sum(_is_pairs(line, machines) for line in lines) > len(lines):
        is_flexible = all(map(_is_flexible, lines))  # else it is a plain shop with a fault
    routes = []
    for line in lines:
        with located(f"line {line.number}"):
            routes.append(_flexible_route(line) if is_flexible else _plain_route(line))
            if (highest := max(max(times) for times in routes[-1])) > machines:
                raise InputError(f"it names machine {highest}, and the shop has {machines}.")
    used = sorted({machine for route in routes for times in route for machine in times})
    classes = [entry for j, route in enumerate(routes, 1) for entry in _classes(f"J{j}", route)]
    return {"servers": [{"name": f"M{machine}"} for machine in used], "classes": classes}


def _classes(product: str, route: Route) -> list[dict[str, Any]]:
    """A step that takes no time is left out, and the others keep their numbers."""
    classes: list[dict[str, Any]] = []
    for step, times in enumerate(route, 1):
        if min(times.values()) == 0:
            continue
        name = f"{product}/{step}"
        if classes:
            classes[-1]["next"] = name
        by_server = {f"M{machine}": time for machine, time in times.items()}
        classes.append(
            {
                "name": name,
                "service_time": by_server,
                "service_scv": 0,
                "initial": 0 if classes else 1,
            }
        )
    return classes


def _lines(text: str) -> list[_Line]:
    lines = [_Line(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [line for line in lines if line.text and not line.text.startswith(("#", "+"))]
    for title_lines, line in enumerate(lines[: _MOST_TITLE_LINES + 1]):
        if _NUMBERS.fullmatch(line.text):
            return lines[title_lines:]
    return []


def _numbers(line: _Line) -> list[float]:
    for word in line.text.split():
        if not re.fullmatch(r"\d{1,15}(\.\d*)?", word):
            raise InputError(f"{quote(word)} is not a number of 0 or more.")
    return [float(word) for word in line.text.split()]


def _whole(number: float) -> int:
    if number % 1:
        raise InputError(f"{number:g} stands where a whole number must.")
    return int(number)


def _is_pairs(line: _Line, machines: int) -> bool:
    """Whether a line can be a plain route. One that can be either must visit each machine."""
    words = line.text.split()
    if len(words) % 2:
        return False
    return len(set(words[::2])) == len(words) // 2 == machines or not _is_flexible(line)


def _is_flexible(line: _Line) -> bool:
    try:
        _flexible_route(line)
    except InputError:
        return False
    return True


def _plain_route(line: _Line) -> Route:
    numbers = _numbers(line)
    if len(numbers) % 2:
        raise InputError(
            f"it has {len(numbers)} numbers, and needs a machine and a time for each step."
        )
    return [
        {_whole(machine): time} for machine, time in zip(numbers[::2], numbers[1::2], strict=True)
    ]


def _flexible_route(line: _Line) -> Route:
    steps, *numbers = _numbers(line)
    route: Route = []
    while numbers:
        count = 2 * _whole(numbers[0])
        pairs, numbers = numbers[1 : count + 1], numbers[count + 1 :]
        if not 0 < count == len(pairs):
            raise InputError(f"step {len(route) + 1} lacks a machine or a time.")
        route.append(dict(zip(map(_whole, pairs[::2]), pairs[1::2], strict=True)))
    if not 0 < len(route) == steps:
        raise InputError(f"it promises {steps:g} steps, and has {len(route)}.")
    return route
