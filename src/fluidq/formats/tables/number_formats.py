"""What a workbook's number format says of a number: that it is a date, or what its unit is."""

import operator
import re
from functools import cache

from fluidq.formats.tables.cells import Formatted
from fluidq.formats.tables.units import DAY, parse_unit, words

# The built-in formats of East Asian locales, which a file gives only by number
_BUILT_IN = {
    **dict.fromkeys((32, 34), "h:mm"),
    **dict.fromkeys((33, 35), "h:mm:ss"),
    **dict.fromkeys((27, 28, 29, 30, 31, 36, 50, 51, 52, 53, 54, 57, 58), "yyyy-mm-dd"),
}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_TEXT = r'"(.*?)"|\\(.)'
_SECTION = re.compile(r'(?:".*?"|\\.|[^;])+')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d*\.?\d+)\]")


def section_for(number: float, format_id: int, code: str) -> str:
    """The part of a format that applies: the first whose condition holds, or that has none."""
    sections = _sections(_BUILT_IN.get(format_id, code))
    for section in sections:
        condition = _CONDITION.search(section)
        if condition is None or _COMPARISONS[condition[1]](number, float(condition[2])):
            return section
    return sections[-1] if sections else ""


def is_date(section: str) -> bool:
    return bool(re.search("[dy]", _symbols(section)))


def as_shown(number: float, section: str) -> float:
    """The number with its unit. A time of day or a duration is in seconds."""
    symbols = _symbols(section)
    if "%" in symbols:
        return Formatted(round(100 * number, 12), "%")
    if re.search("[hms]", symbols):
        return Formatted(round(DAY * number, 3), "h:mm:ss" if "s" in symbols else "h:mm")
    unit = _unit_in(section)
    return Formatted(number, unit) if unit else float(number)


@cache
def _sections(code: str) -> list[str]:
    return [section for section in _SECTION.findall(code) if "@" not in _symbols(section)]


@cache
def _symbols(section: str) -> str:
    """Without its text, its padding, and all in brackets but an elapsed time such as [h]."""
    return re.sub(rf"{_TEXT}|[_*].|\[(?![hms]+\]).*?\]|general|standard", "", section.lower())


@cache
def _unit_in(section: str) -> str:
    """The unit of a format such as 0.0 "min", which shows it as if it had been typed."""
    text = "".join(quoted or escaped for quoted, escaped in re.findall(_TEXT, section)).strip()
    unit = parse_unit(words(text))
    return text if unit and (unit.time or unit.percent) else ""
