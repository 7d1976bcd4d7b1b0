"""Units as headings and cells spell them: "min/pc", "per 40 h", "weekly", "$" or "%".

Pint takes longer to start than `fluidq check` takes to run, and knows neither shifts nor pieces.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

HOUR = 3600
DAY = 24 * HOUR
# Each unit of time, with its length in seconds and its spellings
_TIMES = {
    "milliseconds": (0.001, "ms msec millisecond milliseconds"),
    "seconds": (1, "s sec secs second seconds"),
    "minutes": (60, "m mn min mins minute minutes minuten"),
    "hours": (HOUR, "h hr hrs hour hours hourly stunde stunden"),
    "shifts": (8 * HOUR, "shift shifts"),
    "working days": (8 * HOUR, "workday workdays"),
    "days": (DAY, "d day days daily"),
    "weeks": (7 * DAY, "w wk wks week weeks weekly"),
    "months": (365 * DAY / 12, "mo mth mths month months monthly"),
    "quarters": (365 * DAY / 4, "qtr quarter quarters quarterly"),
    "years": (365 * DAY, "y yr yrs year years yearly annual annually annum"),
}
SECONDS = {name: seconds for name, (seconds, _) in _TIMES.items()}
_TIME_OF = {word: name for name, (_, words) in _TIMES.items() for word in words.split()}

MONEY = r"[$€£¥₹₩₽₺¢]|usd|eur|gbp|chf|jpy|cny|rmb|inr|cad|aud|sek|nok|dkk|pln|czk|brl|mxn|kr|zł"
_ITEMS = {
    "piece": "pcs?|pce|pieces?|parts?|units?|items?|ea|each|qty|quantity|wafers?|stk",
    "lot": "lots?|batch|batches",
    "job": "jobs?|orders?|patients?|customers?|calls?|cases?|cycles?",
}
# Words that change no meaning
_FILLER = "in|of|the|avg|ave|average|mean|expected|planned|est|estimated|decimal|current|us"
_CLOCK = r"\[?h+\]?:mm(?::ss)?|m+:ss"
_ABBREVIATIONS = {
    r"\b[pujw]ph\b|\bp/hr?\b": " pcs per hour ",
    r"\bp\.a\b": " per year ",
    r"\beau\b": " annual usage ",
    r"\b(work(ing)?|business) ?day": " workday",
    r"\b(pct|percent|per cent|percentage)\b": "%",
    r"/|\b(a|an|pro)\b(?= \w)": " per ",
    r"#|\bn[°º]": " no ",
    r"[\[{]": "(",
}
_WORD = re.compile(rf"{_CLOCK}|\d+(?:\.\d+)?|[^\W\d_]+|[$€£¥₹₩₽₺¢%(^²]")
# The words after a bracket, "in" or "per", or at the start
_UNIT_IN_TITLE = re.compile(r"(?:[(\[]|\bin |(?=/|\bper )|^)(?=([^()\[\],;:]*))")
# Longer text is a note, and searching it would be slow.
LONGEST_HEADING = 200


class Unit(NamedTuple):
    """What is said about a number, beside its value. By default, nothing."""

    time: str = ""  # a key of SECONDS
    seconds: float = 0  # the length of that time, which "per week (40 h)" sets itself
    power: int = 0  # 1 for a time, and -1 for a rate
    may_be_rate: bool = False  # whether "per" may have been left out, as in "demand_wk"
    item: str = ""  # a key of _ITEMS
    quantity: float = 1  # of items, as in "hours per 100"
    money: str = ""
    percent: bool = False
    clock: str = ""  # such as "mm:ss"

    def __str__(self) -> str:
        if not self.time:
            return "per cent" if self.percent else ""
        length = self.time if self.power > 0 else self.time.removesuffix("s")
        if not self.has_usual_length:
            length = f"{self.seconds / HOUR:g} hours"
        name = length if self.power > 0 else f"per {length}"
        return name if self.quantity == 1 else f"{name}, for {self.quantity:g} pieces"

    @property
    def has_usual_length(self) -> bool:
        """Whether it is a time, and not one with a length of its own such as "per 40 h"."""
        return self.seconds == SECONDS.get(self.time)

    def within(self, column: "Unit") -> "Unit":
        """This unit of a cell, with what it leaves unsaid taken from its column."""
        unit = column if not self.time else self
        return unit._replace(
            item=self.item or column.item,
            quantity=self.quantity if self.quantity != 1 else column.quantity,
            money=self.money or column.money,
            percent=self.percent or column.percent,
        )


def time_unit(name: str) -> Unit:
    """The unit of a time, such as "hours"."""
    return Unit(name, SECONDS[name], 1)


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The words of a heading or a unit, in lower case. "(" stands for any opening bracket."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", text.replace("[h]", "h"))
    text = unicodedata.normalize("NFKC", text).casefold()
    for pattern, meaning in _ABBREVIATIONS.items():
        text = re.sub(pattern, meaning, text)
    return tuple(_WORD.findall(re.sub(r"(?<=\d),(?=000\b)", "", text)))


@lru_cache(maxsize=4096)
def is_unit_word(word: str) -> bool:
    """Whether a word can be part of a unit."""
    others = "|".join([r"per|[\d.]+|[%(]", MONEY, _FILLER, _CLOCK, *_ITEMS.values()])
    return word in _TIME_OF or bool(re.fullmatch(others, word))


@lru_cache(maxsize=4096)
def parse_unit(phrase: Sequence[str]) -> Unit | None:
    """The unit that these words spell, or None if they spell none."""
    if not all(map(is_unit_word, phrase)):
        return None
    unit = Unit()
    # What the words so far say of the next time or item, as in "per 100"
    per, number = False, None
    times: list[tuple[Unit, float | None]] = []
    for word in (*phrase, "("):
        item = next((item for item, names in _ITEMS.items() if re.fullmatch(names, word)), "")
        if word in _TIME_OF:
            if per and word == "m":  # a minute or a month
                return None
            time = time_unit(_TIME_OF[word])
            if per or word.endswith("ly") or word == "annual":
                time = time._replace(power=-1)
            times.append((time._replace(may_be_rate=not word.endswith("s")), number))
            per, number = False, None
        elif item or word == "(":
            if number is not None and not (item or per):
                return None
            unit = unit._replace(item=unit.item or item, quantity=number or unit.quantity)
            per, number = False, None
        elif word == "per":
            if number not in (None, 1):
                return None
            per, number = True, None
        elif word[0].isdigit():
            if number is not None or not 0 < (number := float(word)) < 1e9:
                return None
        elif ":" in word:
            unit = unit._replace(clock=word)
        elif word == "%":
            unit = unit._replace(percent=True)
        elif re.fullmatch(MONEY, word):
            unit = unit._replace(money=word)
    return _with_time(unit, times)


def name_and_unit(heading: str) -> tuple[str, Unit]:
    """A heading such as "Lathe 2 (min)" or "Walk-in per hour", whose name may be any."""
    for cut in re.finditer(r" ?[(\[/（]| per ", heading[:LONGEST_HEADING]):
        unit = parse_unit(words(heading[cut.start() :]))
        if cut.start() and unit and (unit.time or unit.clock):
            return heading[: cut.start()], unit
    return heading, Unit()


def unit_in_title(titles: Sequence[str]) -> Unit:
    """The unit in a title such as "Times in minutes" or "Arrivals per hour", if one has any."""
    for title in titles:
        for found in _UNIT_IN_TITLE.finditer(title[:LONGEST_HEADING].lower()):
            phrase = tuple(takewhile(is_unit_word, words(found[1])))
            unit = parse_unit(phrase)
            # "Minutes" alone is a unit, and "Weekly" is not.
            if unit and unit.time and (found.start() or (unit.power > 0 and unit.seconds <= HOUR)):
                return unit
    return Unit()


def _with_time(unit: Unit, times: list[tuple[Unit, float | None]]) -> Unit | None:
    """Add the times that a phrase names, each with any number before it, if they agree."""
    match sorted(times, key=lambda entry: entry[0].seconds):
        case []:
            return unit
        case [(time, number)]:
            return unit.within(
                time._replace(seconds=time.seconds * (number or 1), clock=unit.clock)
            )
        case [(first, None), (second, None)] if first[:3] == second[:3]:  # "Weekly demand (pcs/wk)"
            return unit.within(first)
        case [(part, float(number)), (whole, None)] if -1 in (part.power, whole.power):
            # "per 8 h shift"
            return unit.within(whole._replace(seconds=number * part.seconds, power=-1))
    return None
