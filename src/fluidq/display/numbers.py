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


def interval(mean: float, half_width: float, sign: bool = False) -> str:
    """A mean and its 95% interval, such as "15.23 ± 0.11"."""
    text = f"+{figure(mean)}" if sign and mean > 0 else figure(mean)
    if math.isnan(half_width):
        return text
    return f"{text} ± {figure(0.0 if half_width < 1e-12 * abs(mean) else half_width, 2)}"


def percentage(mean: float, half_width: float) -> str:
    """A share and its 95% interval, such as "91.2% ± 1.4"."""
    if math.isnan(mean):
        return "-"
    return f"{mean:.1%}" if math.isnan(half_width) else f"{mean:.1%} ± {100 * half_width:.1f}"
