"""The lines of a card, and how names, numbers and sums are written in them."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from markupsafe import Markup

from fluidq.network import Network
from fluidq.support.messages import printable

# `dispatch` itself ties priorities that agree to this many digits.
_ALL_DIGITS = 12
# A decimal with more digits is written as a fraction, if it is one with a small denominator.
_SHORT_DIGITS = 6
_MOST_DENOMINATOR = 100_000

FIRST_IN_CLASS = "Within a class, take the job that came first."


class Line(NamedTuple):
    """A `note` explains. The other kinds are the instructions, in the order in which they apply."""

    kind: Literal["heading", "text", "item", "branch", "note"]
    text: Markup
    depth: int = 0

    @property
    def is_listed(self) -> bool:
        """Whether it is indented below the line that introduces it."""
        return self.kind in ("item", "branch")


class Addend(NamedTuple):
    """A weight times a quantity, or divided by it. Without a quantity, it is a constant."""

    weight: float
    quantity: Markup | None = None
    divides: bool = False


def fill(template: str, *parts: object) -> Markup:
    """A phrase with its gaps filled. Whatever is not yet markup is escaped."""
    return Markup(template).format(*parts)


def bold(name: str) -> Markup:
    return fill("<b>{}</b>", printable(name))


def class_name(name: str) -> Markup:
    """A name such as "4" would be taken for a number."""
    return bold(name) if name[:1].isalpha() else fill("class {}", bold(name))


def quantity(noun: str, name: str) -> Markup:
    """Something that is counted on the floor, such as jobs[etch]."""
    return fill("<var>{}[{}]</var>", noun, printable(name))


def availability(network: Network, server: int) -> str:
    """What a card calls the jobs that its server may take. Another server may want them first."""
    is_shared = np.count_nonzero(network.server_group == network.server_group[server]) > 1
    return "on offer" if is_shared else "waiting"


def series(parts: Iterable[Markup], separator: str = ", ") -> Markup:
    return Markup(separator).join(parts)


def exact(value: float) -> str:
    """A number with nothing rounded away: as a decimal or, if that is shorter, as a fraction."""
    decimal = rounded(value, _ALL_DIGITS)
    if decimal == rounded(value, _SHORT_DIGITS):
        return decimal
    fraction = Fraction(value).limit_denominator(_MOST_DENOMINATOR)
    is_equal = abs(fraction - value) <= 1e-14 * abs(value)
    return min(decimal, str(fraction).replace("-", "−"), key=len) if is_equal else decimal


def rounded(value: float, digits: int) -> str:
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def total(addends: Iterable[Addend], written: Callable[[float], str] = exact) -> Markup:
    """A sum, such as "2 × jobs[a] − 1". A line may break only between its terms."""
    terms: list[Markup] = []
    for weight, factor, divides in addends:
        if weight == 0:
            continue
        sign = "−" if weight < 0 else ""
        if terms:
            sign = f"{sign or '+'} "
        size = written(abs(weight))
        if factor is None:
            term = Markup(size)
        elif divides:
            term = fill("{} ÷ {}", size, factor)
        else:
            term = factor if size == "1" else fill("{} × {}", size, factor)
        terms.append(fill("<span>{}{}</span>", sign, term))
    return series(terms, " ") or Markup("0")
