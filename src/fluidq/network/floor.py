"""What a shop floor has beyond a queueing network: batches, setups, downtime, delays and products.

Each field is a key of the network file. Only `simulate` models them all. The fluid model takes the
batches and the downtime into its service times, and says what it leaves out.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from fluidq.network.checks import LARGEST
from fluidq.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from fluidq.network.model import Network

# The machines that stand for "unlimited" in loads and plans. A simulation has no limit.
UNLIMITED = 1_000_000
# The highest limit on a number of jobs, which is beyond what a simulation holds
_MOST_JOBS = 1_000_000_000
# The characters of a name. Longer text is more likely a stray paste.
LONGEST_NAME = 500
# Below this shape, nearly all of a Weibull time's mean comes from draws too rare to occur.
LEAST_WEIBULL_SHAPE = 0.1
# The times of a class that have a distribution and an scv
RANDOM_TIMES = ("service", "arrival", "delay", "patience")


def as_name(value: object) -> object:
    """Let `name = 3` mean "3"."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return str(value) if whole else value


def _as_whole(value: object) -> object:
    return int(value) if isinstance(value, float | np.integer) and value % 1 == 0 else value


Name = Annotated[str, Field(strict=True, max_length=LONGEST_NAME), BeforeValidator(as_name)]
Signed = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
Count = Annotated[int, Field(strict=True, ge=1, le=100_000), BeforeValidator(_as_whole)]
Places = Annotated[int, Field(strict=True, ge=0, le=_MOST_JOBS), BeforeValidator(_as_whole)]
WipCap = Annotated[int, Field(strict=True, ge=1, le=_MOST_JOBS), BeforeValidator(_as_whole)]


class FileEntry(BaseModel):
    """A table of keys in a network file, which may have no other keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Distribution(FileEntry):
    """The family of a random time, which is fitted to its mean and its scv.

    Attributes:
        share: The chance of a hyperexponential's slow phase. By default both add alike to the mean.
        samples: What an empirical time is drawn from, once scaled to its mean.
        low, mode, high: The corners of a triangular time, scaled likewise. By default it is
            symmetric.
        shape, scale: Those of a Weibull time.
    """

    name: Literal[
        "gamma",
        "lognormal",
        "normal",
        "uniform",
        "triangular",
        "weibull",
        "hyperexponential",
        "empirical",
    ]
    share: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    samples: Annotated[tuple[Amount, ...], Field(fail_fast=True)] = ()
    low: Amount | None = None
    mode: Amount | None = None
    high: Positive | None = None
    shape: Annotated[float, Field(strict=True, ge=LEAST_WEIBULL_SHAPE, le=LARGEST)] | None = None
    scale: Positive | None = None

    @property
    def corners(self) -> Floats | None:
        if self.low is None or self.mode is None or self.high is None:
            return None
        return np.array([self.low, self.mode, self.high])

    @property
    def implied_mean(self) -> float | None:
        """The mean that its own numbers give, if they do."""
        if any(self.samples):
            return float(np.mean(self.samples))
        if self.corners is not None:
            return float(self.corners.mean())
        return self.scale * math.gamma(1 + 1 / self.shape) if self.shape and self.scale else None

    @property
    def implied_scv(self) -> float | None:
        if any(self.samples):
            return float((np.array(self.samples) / np.mean(self.samples)).var())
        if self.corners is not None:
            return float((self.corners / self.corners.mean()).var() / 4)
        return weibull_scv(self.shape) if self.shape else None


def weibull_scv(shape: float) -> float:
    return max(math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)), 0.0)


def _as_distribution(value: object) -> object:
    return {"name": value.lower().replace("-", "")} if isinstance(value, str) else value


GAMMA = Distribution(name="gamma")
DistributionOrName = Annotated[Distribution, BeforeValidator(_as_distribution)]


class ServiceLevel(FileEntry):
    """The target that a `share` of all arrivals, with those who give up, start `within` a time."""

    within: Amount
    share: Annotated[float, Field(strict=True, gt=0, le=1)]


class ClassDetails(FileEntry):
    # The step's number in its route, by which a list of jobs may name the class
    operation_number: Name | None = None
    service_distribution: DistributionOrName = GAMMA
    arrival_distribution: DistributionOrName = GAMMA
    # After its service a job stays on the machine for the overlap, and then travels for the delay.
    overlap: Amount = 0
    delay: Amount = 0
    delay_scv: Amount = 0
    delay_distribution: DistributionOrName = GAMMA
    patience: Positive | None = None
    patience_scv: Amount = 1
    patience_distribution: DistributionOrName = GAMMA
    batch_size: Count = 1
    min_batch_size: Count | None = None
    batch_family: Name | None = None
    setup: Name | None = None
    setup_time: Amount | None = None
    same_machine_as: Name | None = None
    # For each job and unit of time, until its service starts
    waiting_cost: Amount = 0
    # For each job that gives up or is lost
    abandonment_cost: Amount = 0
    service_level: ServiceLevel | None = None


class Maintenance(FileEntry):
    """It falls due by the calendar or by the jobs served, and waits for the end of a job."""

    every: Positive | None = None
    every_jobs: Positive | None = None
    duration: Positive
    scv: Amount = 0
    first: Positive | None = None


class ServerDetails(FileEntry):
    time_to_failure: Positive | None = None
    time_to_repair: Positive | None = None
    failure_scv: Amount = 1
    repair_scv: Amount = 1
    maintenance: tuple[Maintenance, ...] = ()
    setup_times: dict[Name, dict[Name, Amount]] = Field(default_factory=dict)
    minimum_run: Count = 1
    # What becomes of a job in service when its machine's shift ends. None leaves it to the default.
    shift_end: Literal["pause", "finish", "hand_over"] | None = None
    # The jobs that may wait, besides those on its machines
    buffer_size: Places | None = None
    # Arrivals await release while the jobs on the floor have so much work left for this server.
    workload_cap: Positive | None = None

    @property
    def has_outages(self) -> bool:
        """Whether its machines fail or are maintained."""
        return self.time_to_failure is not None or bool(self.maintenance)

    @property
    def availability(self) -> float:
        """The share of time that failures and calendar maintenance leave."""
        repair = self.time_to_repair or 0.0
        down = repair / (repair + (self.time_to_failure or 1.0))
        return 1 - down - sum(task.duration / task.every for task in self.maintenance if task.every)

    @property
    def maintenance_per_job(self) -> float:
        return sum(task.duration / task.every_jobs for task in self.maintenance if task.every_jobs)


class Product(FileEntry):
    """A `share` of the jobs that enter at a class. `jobs` are initial: (class, due date)."""

    name: Name
    enters: Name
    share: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None
    priority: Signed = 0
    lead_time: Positive | None = None
    # For each job and unit of time past its due date
    tardiness_cost: Amount = 0
    jobs: Annotated[tuple[tuple[Name, Signed], ...], Field(fail_fast=True)] = ()


PLAIN_CLASS = ClassDetails()
PLAIN_SERVER = ServerDetails()
# The keys that change nothing in how jobs queue and are served
_PLAIN_KEYS = {
    "operation_number",
    "service_distribution",
    "arrival_distribution",
    "waiting_cost",
    "abandonment_cost",
    "service_level",
    "shift_end",
}


class ShopFloor(NamedTuple):
    """The details of those classes and servers that have any, by position.

    Attributes:
        machine_costs: For each machine on shift and unit of time. They are kept apart from
            `servers`, whose details all make a simulation follow single machines.
        wip_cap: Arrivals await release while so many jobs are on the floor.
    """

    classes: Mapping[int, ClassDetails] = {}
    servers: Mapping[int, ServerDetails] = {}
    unlimited: tuple[int, ...] = ()
    products: tuple[Product, ...] = ()
    machine_costs: Mapping[int, float] = {}
    wip_cap: int | None = None

    def of_class(self, i: int) -> ClassDetails:
        return self.classes.get(i, PLAIN_CLASS)

    def of_server(self, j: int) -> ServerDetails:
        return self.servers.get(j, PLAIN_SERVER)

    def column(self, key: str, classes: int, missing: float = 0.0) -> Floats:
        """One key's number for each class. `missing` takes the place of None and of 0."""
        values = np.full(classes, getattr(PLAIN_CLASS, key) or missing, np.float64)
        for i, details in self.classes.items():
            values[i] = getattr(details, key) or missing
        return values

    def after_service(self, classes: int) -> Floats:
        """Each class's mean time from the end of service until the next class."""
        return self.column("overlap", classes) + self.column("delay", classes)

    def has(self, *keys: str) -> bool:
        """Whether some class, server or product gives one of these keys."""
        tables = *self.classes.values(), *self.servers.values(), *self.products
        return any(table.model_fields_set.intersection(keys) for table in tables)

    @property
    def is_plain(self) -> bool:
        """Whether jobs only queue and are served, whatever their distributions and costs."""
        tables = *self.classes.values(), *self.servers.values()
        only_plain_keys = all(table.model_fields_set <= _PLAIN_KEYS for table in tables)
        return only_plain_keys and not (self.unlimited or self.has_priorities or self.wip_cap)

    @property
    def controls_release(self) -> bool:
        return self.wip_cap is not None or self.has("workload_cap")

    @property
    def limit_keys(self) -> list[str]:
        """Those that it gives of the keys which limit the work in the system."""
        on_servers = [key for key in ("buffer_size", "workload_cap") if self.has(key)]
        return on_servers if self.wip_cap is None else [*on_servers, "wip_cap"]

    @property
    def has_outages(self) -> bool:
        """Whether some server's machines fail or are maintained."""
        return any(server.has_outages for server in self.servers.values())

    @property
    def servers_with_outages(self) -> list[int]:
        return sorted(j for j, server in self.servers.items() if server.has_outages)

    @property
    def has_setups(self) -> bool:
        return self.has("setup", "setup_time")

    @property
    def has_priorities(self) -> bool:
        return any(product.priority for product in self.products)

    @property
    def left_out(self) -> list[str]:
        """What loads and plans do not count."""
        keys = {
            "setups": ("setup", "setup_time"),
            "the wait for a batch to fill": ("batch_size",),
            "delays": ("overlap", "delay"),
            "jobs that give up": ("patience",),
            "ties to one machine": ("same_machine_as",),
            "priorities": ("priority",),
            "finite buffers": ("buffer_size",),
        }
        features = [feature for feature in keys if self.has(*keys[feature])]
        return [*features, "release control"] if self.controls_release else features


def effective_times(network: "Network") -> tuple[Floats, Floats]:
    """Each activity's machine time for a job of a full batch, with downtime, and its deviation."""
    floor, m = network.floor, len(network.servers)
    available, maintenance = np.ones(m), np.zeros(m)
    for j, details in floor.servers.items():
        available[j], maintenance[j] = details.availability, details.maintenance_per_job
    size = floor.column("batch_size", len(network.classes))[network.activity_class]
    time = (network.service_time / size + maintenance[network.server]) / available[network.server]
    return time, network.service_time_deviation / size / available[network.server]


def fluid_holding_cost(network: "Network") -> Floats:
    """Each class's cost of a unit of fluid for a unit of time.

    Fluid is served in an instant, so all of it waits, and it gives up at the rate 1 / patience.
    """
    floor, n = network.floor, len(network.classes)
    giving_up = floor.column("abandonment_cost", n) / floor.column("patience", n, missing=np.inf)
    return network.holding_cost + floor.column("waiting_cost", n) + giving_up


def setup_of(network: "Network", i: int) -> str | None:
    """The setup that a class needs. With only a `setup_time`, it is the class's own."""
    details = network.floor.of_class(i)
    return details.setup or (None if details.setup_time is None else network.classes[i])


def batch_families(network: "Network") -> Ints:
    """For each class, the first of those whose jobs may share a batch with its own."""
    family, first = np.arange(len(network.classes)), dict[str, int]()
    for i, details in sorted(network.floor.classes.items()):
        if details.batch_family is not None:
            family[i] = first.setdefault(details.batch_family, i)
    return family
