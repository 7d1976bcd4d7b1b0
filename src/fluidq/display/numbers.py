"""Numbers as people read them."""

import math

# From here on, an exponent reads better than all the digits.
_LONGEST_WRITTEN_OUT = 1e12


def figure(value: float, digits: int = 4, separator: str = "") -> str:
    """A few significant digits, or a dash for no number. `separator` parts the thousands."""
    if not math.isfinite(value):
        return "-"
    if 10**digits - 0.5 <= abs(value) < _LONGEST_WRITTEN_OUT:
        return f"{value:{separator}.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero turns -0 into 0
