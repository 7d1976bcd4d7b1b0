"""What a column can hold, and the headings that say so. A new column is one more `Field`."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from fluidq.formats.tables.units import HOUR, LONGEST_HEADING, Unit, is_unit_word, parse_unit, words
from fluidq.network.names import name_key

# A spread is a time, or a percentage of the service time. A ratio may exceed 1, and a share not.
FieldKind = Literal["name", "count", "time", "spread", "rate", "cost", "share", "ratio"]


class Field(NamedTuple):
    """One kind of column. Its key is always a heading for it, and is its name in `--column`.

    `headings` are patterns for the others, the surest first. They match a heading in lower case,
    without its unit, spaces or punctuation. They may ask for a unit: <time>, <rate> for one per
    hour or less, or <volume> for one per shift or more.
    """

    key: str
    kind: FieldKind = "count"
    headings: tuple[str, ...] = ()
    instead_of: str = ""  # another field that says the same thing, so that only one is read
    positive: bool = False
    once: bool = False  # whether a merged cell counts once, and not on each of its rows
    if_numbered: tuple[int, ...] = ()  # the headings, by rank, that count only above numbers
    if_unit_beside: tuple[int, ...] = ()  # those that count only before a column of time units
    perhaps: str = "(?!)"  # headings that often mean something else, and only earn a hint

    @property
    def group(self) -> str:
        """The key that this field shares with those that say the same thing."""
        return self.instead_of or self.key

    @property
    def power(self) -> int:
        """The power of time in its unit."""
        return {"time": 1, "spread": 1, "rate": -1, "cost": -1}.get(self.kind, 0)

    def fitted(self, unit: Unit | None) -> Unit | None:
        """The unit as this field means it, or None if it cannot have such a unit."""
        if unit is None or self.kind == "name":
            return unit if unit == Unit() else None
        power = self.power
        if power < 0 and unit.may_be_rate:
            unit = unit._replace(power=-1)
        fits = (
            unit.power in (0, power)
            and (power > 0 or not unit.clock)
            and (power != 0 or unit.quantity == 1)
            and (self.kind == "cost" or not unit.money)
            and (self.kind in ("share", "ratio", "spread") or not unit.percent)
            and (self.kind != "share" or not unit.item)
        )
        return unit if fits else None


_NO = "(no|nr|num|nbr|number)"
_ID = f"({_NO}|id|code|ref)?"
_NAME = "(name|desc|descr|description|text|shorttext|type)"
_PRODUCT = "(product|prod|part|item|sku|material|article|assembly|stock(?=.))"
_OP = "(operation|oper|opn|opr|op|step|routingstep|routestep|processstep)"
_SEQUENCE = "(seq|sequence|order)"
_CENTER = "(work(center|centre|ctr|cntr|cell|station)|wrkctr|wkctr|wc|wctr)"
_MACHINE = "(machine|mach|mc|mperc|equipment|tool|resource|station|server)"
_ANY = f"({_CENTER}|{_MACHINE}|ward)"
_MAIN = "(manufacturing|mfg|production|primary|main|preferred|default|assigned|home)?"
STAFF = f"({_MACHINE}s?|{_CENTER}s|operators|workers|staff|beds)"
_STANDARD = "(std|standard|unit|piece|ideal|target|raw|net)?"
_WORK = "(service|run|running|process|processing|proc|machining|operation|oper|op)"
_TIME = "(time|duration|<time>|(std|standard|rate)<time>)"
_OF_TIME = f"({_WORK}|cycle)?(time)?"


def also(field: Field, heading: str) -> Field:
    """A field with a further heading, which is clear on a sheet about one thing."""
    return field._replace(headings=(*field.headings, heading))


def _of_time(*names: str) -> tuple[str, ...]:
    """Headings for a statistic of the service time, such as "Run time CV" or "CV of time"."""
    name = f"({'|'.join(names)})"
    return (f"{_OF_TIME}{name}|{name}(of)?{_OF_TIME}",)


PRODUCT = Field(
    "product",
    "name",
    (
        f"(assembly|parent|end|finished)?{_PRODUCT}{_ID}|pn|ppern",
        f"{_PRODUCT}{_NAME}",
        f"((product|part)?family|model|style|route|routing|pathway){_ID}"
        "|(job|patient|customer|case|call)(type|group|class)",
        f"(job|component|parent|finishedgood|bom|billofmaterials?){_ID}|class|speciali?ty",
    ),
)
OPERATION_NUMBER = Field(
    "operation_number",
    "name",
    (
        f"({_OP}|route|routing){_SEQUENCE}{_NO}?",
        f"{_OP}{_NO}",
        f"(seq|sequence){_ID}",
        f"{_OP}(id)?|activity|{_OP}per(activity|act)",
        f"(order|position|pos|stage|task){_NO}?|line{_NO}",
    ),
    if_numbered=(3, 4),
)
STEP = Field(
    "step",
    "name",
    (
        f"{_OP}|{_OP}name",
        f"{_OP}{_NAME}|(process|activity|task|stage){_NAME}?",
        f"{_OP}(id|code)",
        "desc|descr|description|shorttext",
    ),
)
SERVER = Field(
    "server",
    "name",
    (
        f"{_MAIN}({_CENTER}|{_MACHINE}(group|grp|family|set))({_ID}|(per)?vendor)",
        f"{_MAIN}{_MACHINE}{_ID}|({_CENTER}|{_MACHINE})per({_CENTER}|{_MACHINE})",
        f"({_CENTER}|{_MACHINE}){_NAME}",
        f"{_MAIN}(cell|asset|department|dept|ward|(production|prod)line){_ID}|line",
    ),
)
# Its cells are lists of alternatives.
SERVERS = Field(
    "servers",
    "name",
    (
        f"(eligible|capable|qualified|possible|allowed|approved|candidate|compatible){_ANY}s?",
        f"{_ANY}(s|options)",
    ),
    "server",
)
# `alternatives` finds these by their headings, since there may be many.
ALTERNATE_SERVER = Field("alternate_server", "name")
ALTERNATE_TIME = Field("alternate_time", "time", positive=True)
ALTERNATE_RATE = Field("alternate_rate", "rate", positive=True)
MACHINES = Field(
    "machines",
    "count",
    (
        f"({_NO}|qty|quantity|count)(of)?{STAFF}|{STAFF}(count|qty|quantity)",
        f"(parallel|available|identical)?{_MACHINE}s(available|installed|in{_CENTER})?|stnqty"
        "|beds|concurrentcapacit(y|ies)",
    ),
    positive=True,
    if_numbered=(1,),
    perhaps="staff|operators|workers|headcount|capacity",
)
UNCERTAINTY_BUDGET = Field("uncertainty_budget")
ARRIVAL_RATE = Field(
    "arrival_rate",
    "rate",
    (
        "arrivals?(rate)?|(release|start|input|order)rate|releases|starts|lambda|λ"
        "|admissions?(rate)?|(calls|contacts|visits)(<rate>|<volume>)",
        "(customer|forecast|sales)?demand(rate|forecast)?",
        "(forecast|volume|usage|sales|orders|requirements?|reqmts?|required)(<rate>|<volume>)",
        "(production|prod|sales|order)?volume|forecast|<volume>",
    ),
)
INTERARRIVAL_TIME = Field(
    "interarrival_time",
    "time",
    (
        "interarrival(time)?|(time)?between(arrivals|orders|releases)|(arrival|release)interval",
        "takt(time)?",
    ),
    "arrival_rate",
    positive=True,
)
HOLDING_COST = Field(
    "holding_cost",
    "cost",
    ("(inventory|inv|wip)?(holding|hold|carrying|carry|waiting|delay)costs?(rate)?|holding",),
)
INITIAL = Field(
    "initial",
    "count",
    (
        "(initial|opening|starting|start)?(wip|workinprocess|workinprogress)(count|level|now)?",
        "(initial)?(queue|queued|waiting|backlog)(length|size|now)?|initial(stock|inventory)",
        "(jobs|patients)now|census|(currently|now)(waiting|queued|inqueue)|wiponhand",
    ),
    perhaps="inventory|stock|(qty)?onhand",
    once=True,
)
SERVICE_TIME = Field(
    "service_time",
    "time",
    (
        f"{_STANDARD}{_WORK}{_TIME}|run|{_WORK}(rate|std|standard)<time>",
        f"{_STANDARD}(machine|mach|mc)(run)?{_TIME}",
        f"(std|standard|unit|piece){_TIME}|smv|sam|(lengthof)?stay|a?los",
        f"{_STANDARD}cycle{_TIME}|ct|cpert",
        f"{_STANDARD}(labor|labour|touch|work|task|step|production|prod)(run)?{_TIME}"
        f"|(treatment|visit|handling|handle){_TIME}|aht|usagerate(oramount)?",
        f"{_TIME}",
        "machine|mach",
    ),
    positive=True,
    if_unit_beside=(6,),
)
SERVICE_RATE = Field(
    "service_rate",
    "rate",
    (
        "(service|process|processing)rate",
        f"{_STANDARD}(run|production|prod|machine|output)?(rate|speed)(<rate>|<volume>)",
        f"{_STANDARD}(output|throughput|capacity|run|production)?<rate>",
        "(output|capacity)<volume>",
    ),
    "service_time",
    positive=True,
)
ROUTE_FIELDS = (
    PRODUCT,
    OPERATION_NUMBER,
    STEP,
    SERVER,
    SERVERS,
    SERVICE_TIME,
    SERVICE_RATE,
    ALTERNATE_SERVER,
    ALTERNATE_TIME,
    ALTERNATE_RATE,
    ARRIVAL_RATE,
    INTERARRIVAL_TIME,
    HOLDING_COST,
    INITIAL,
    Field("service_time_deviation", "spread"),
    Field("service_scv", "ratio", _of_time("scv", "cv2", "c2", "cs2", "ce2", "squaredcv")),
    Field("service_cv", "ratio", _of_time("cv", "coeff?(icient)?(of)?var(iation)?"), "service_scv"),
    Field(
        "service_std",
        "spread",
        (*_of_time("(std?|standard)dev(iation)?", "sd", "sigma", "σ"), f"({_WORK}time|time)std"),
        "service_scv",
    ),
    Field("arrival_scv", "ratio", ("(interarrival|demand)scv|ca2",)),
    Field("arrival_cv", "ratio", ("interarrivalcv",), "arrival_scv"),
    Field(
        "yield",
        "share",
        (f"({_OP}|process|firstpass)?yield(rate|factor)?|fpy",),
        positive=True,
        once=True,
    ),
    Field(
        "scrap",
        "share",
        (f"({_OP}|process)?(scrap|rejects?|rejections?|yieldloss)(rate|factor)?",),
        "yield",
        once=True,
    ),
    Field(
        "base_quantity",
        "count",
        ("(base|process|time)(qty|quantity)", "(parts|pieces|pcs|units)per(cycle|shot)|cavities"),
        positive=True,
    ),
    Field("lot_size", "count", ("(std|standard)?(lot|batch)(size|qty|quantity)",), positive=True),
    MACHINES,
    UNCERTAINTY_BUDGET,
)
_CHANGE = "(changeover|change|co|cpero)"
_FAMILY = "(family|group|code|class|key|type|id|name)"
_BATCH = "(batch|load|(oven|furnace|kiln)(load|batch))"
_DISTRIBUTION = "(distribution|dist|distr)(type|name)?"
# `floor_columns` finds these among the columns that the others leave.
FLOOR_FIELDS = (
    Field("setup", "name", (f"(setup|changeover){_FAMILY}",)),
    Field(
        "setup_time",
        "time",
        (f"{_CHANGE}{_TIME}|changeover", f"(std|standard|machine)?setup{_TIME}"),
    ),
    Field("minimum_run", "count", ("min(imum)?run(length)?",)),
    Field(
        "batch_size",
        "count",
        (
            "(batch|oven|furnace|kiln)capacity|(oven|furnace|kiln)(load|batch)(size)?|loadsize"
            "|max(imum)?(batch|loadsize)(size)?|batchmax|(jobs|parts|pieces|pcs|units|lots)perload",
        ),
    ),
    Field("min_batch_size", "count", (f"min(imum)?{_BATCH}(size|qty)?|batchmin(imum)?",)),
    Field("batch_family", "name"),
    Field("buffer_size", "count", ("(buffer|queue)(capacity|limit)|waiting(places|spaces)",)),
    Field("workload_cap", "time"),
    Field("time_to_failure", "time", ("mtbf|mttf|(mean)?time(between|to)(failures?|breakdowns?)",)),
    Field("time_to_repair", "time", (f"mttr|meantimetorepair|repair{_TIME}",)),
    Field("failure_scv", "ratio"),
    Field("repair_scv", "ratio"),
    Field(
        "delay", "time", (f"(move|transport|transportation|transfer|travel|transit|delay){_TIME}",)
    ),
    Field("delay_scv", "ratio"),
    Field("delay_distribution", "name"),
    Field("overlap", "time"),
    Field("patience", "time", ("patiencetime|timetoabandon(ment)?|(abandon|renege)s?after",)),
    Field("patience_scv", "ratio"),
    Field("patience_distribution", "name"),
    Field("abandonment_cost", "ratio"),
    Field("tardiness_cost", "cost"),
    Field("same_machine_as", "name"),
    Field("service_distribution", "name", (f"{_OF_TIME}{_DISTRIBUTION}",)),
    Field("arrival_distribution", "name", (f"(inter)?arrival(time)?{_DISTRIBUTION}",)),
    Field(
        "priority",
        "name",
        (f"({_PRODUCT}|job|order|patient)?(priority|prio|urgency)(level|class)?",),
    ),
    Field("priority_rank", "name", instead_of="priority"),
    Field(
        "lead_time",
        "time",
        (
            "(promised|quoted|target|customer|delivery)lead(time|<time>)"
            "|due(in|within|after)|target(flow|turnaround)time",
        ),
    ),
)

FLOOR_FIELD = {field.key: field for field in FLOOR_FIELDS}

# The rank of a heading that the user chose with `--column`
CHOSEN = -2
# The rank of a field's key as a heading. The ranks of its patterns count from 0.
KEY = -1
# Every run of a heading's words is tried as a name, which would be slow in a sentence.
_MOST_WORDS = 14
# What an hour of work costs, which reads like a time or a speed
_PRICE = re.compile("(machine|labou?r|net)?(hour|hourly)rate")


class Match(NamedTuple):
    """A field that a heading may stand for. The lower the rank, the surer."""

    rank: int
    field: Field
    unit: Unit


@lru_cache(maxsize=4096)
def matches(heading: str, fields: tuple[Field, ...]) -> tuple[Match, ...]:
    """The fields that a heading may stand for: some of its words name one, and the rest a unit."""
    for field in fields:
        if name_key(heading) == name_key(field.key) and field.key not in ("machines", "servers"):
            return (Match(KEY, field, Unit()),)
    phrase = words(heading) if len(heading) < LONGEST_HEADING else ()
    if not 0 < len(phrase) <= _MOST_WORDS or _PRICE.fullmatch("".join(phrase)):
        return ()
    # The name is a run of words that holds all those which cannot be part of a unit.
    naming = [k for k, word in enumerate(phrase) if not is_unit_word(word)]
    first, last = min(naming, default=len(phrase)), max(naming, default=-1)
    runs = [(i, j) for i in range(first + 1) for j in range(max(i, last + 1), len(phrase) + 1)]
    for i, j in sorted(runs, key=lambda run: run[1] - run[0], reverse=True):
        name = "".join(word for word in phrase[i:j] if word != "(")
        if name and i and phrase[i - 1] == "min":  # the minimum
            continue
        unit = parse_unit((*phrase[:i], "(", *phrase[j:]))
        if found := tuple(filter(None, (_match(name, unit, field) for field in fields))):
            return found
    if "(" in phrase[1:]:  # A remark in brackets can change a number's meaning, but not a name's.
        before = " ".join(phrase[: phrase.index("(", 1)])
        return tuple(match for match in matches(before, fields) if match.field.kind == "name")
    return ()


def _match(name: str, stated: Unit | None, field: Field) -> Match | None:
    if stated is None or (unit := field.fitted(stated)) is None:
        return None
    if name == field.key.replace("_", "").lower():
        return Match(KEY, field, unit)
    tag = "<time>" if stated.power > 0 else ""
    if stated.power < 0:
        tag = "<rate>" if unit.seconds <= HOUR else "<volume>"
    for rank, pattern in enumerate(field.headings):
        if re.fullmatch(pattern, name) or re.fullmatch(pattern, name + tag):
            return Match(rank, field, unit)
    return None


def operation_number(text: str) -> tuple[float, str] | None:
    """The place in a route that "0010", "Op 10", "10A" or "10 - Turn" stands for."""
    found = re.fullmatch(
        rf"(?:(?:{_OP}|seq)[ ._#-]*(?:no[ .]*)?)?(?P<number>\d{{1,15}}(?:[.,]\d+)?)"
        r"(?:-(?P<part>\d+)|(?P<letter>[a-z])?(?:[ .:_–-]+[^\W\d].*|\.)?)",
        text.lower(),
    )
    if not found:
        return None
    within = found["part"].zfill(9) if found["part"] else found["letter"] or ""
    return float(found["number"].replace(",", ".")), within
