"""What a policy records of how it was made and tested.

`Policy.learning` and `Policy.tuning` are dictionaries, since users index them and print them as
JSON. Any key may be missing from a file that an earlier release wrote.
"""

from typing import Annotated, TypedDict

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from fluidq.support.records import Count, Record, Share

JsonObject = dict[str, JsonValue]


class RegionAccuracy(Record):
    """How a policy did on fresh states of one region.

    Attributes:
        region: The region, in words.
        states: The number of states tested.
        accuracy: The share of them where the policy's control is optimal.
        commonest_share: The share where the commonest control is, as a baseline.
        controls: The number of distinct controls that the solver gave.
        solver_share: If it was learned with `accuracy=`, the share that it hands to the solver.
        accuracy_with_solver: And the share where it is then right. `accuracy` is the trees' own.
    """

    region: str
    states: Annotated[Count, Field(ge=1)]
    accuracy: Share
    commonest_share: Share
    controls: Count
    solver_share: Share | None = None
    accuracy_with_solver: Share | None = None


class TreeSize(BaseModel):
    """One size of policy that learning compared, by its excess cost or else by its accuracy."""

    model_config = ConfigDict(allow_inf_nan=False)

    rules: int
    terms: int
    kept: bool
    excess: float | None = None
    accuracy: float = 0.0

    @property
    def share(self) -> float:
        return self.accuracy if self.excess is None else self.excess


class LearningRecord(TypedDict, total=False):
    """The work that `learn` did, and then the arguments that it was given."""

    region: str
    own_states: bool  # whether the user gave the states to learn from
    solves: int
    inexact_plans: int
    trade_off: list[JsonObject]  # each is the data of a `TreeSize`
    rates: JsonObject  # the long-run values that stood for any schedules

    method: str
    seed: int
    samples: int
    times: list[float]
    scales: list[float]
    depths: list[int]
    sparsity: float
    test_states: int
    max_rules: int
    max_terms: int
    time_limit: float
    accuracy: float


class TuningRecord(TypedDict, total=False):
    """The data of a `tuning.outcome.Outcome`, which explains the keys, and its `verdict` in words.

    `recommend` adds the last group, which repeats the rule's main figures from `results`.
    """

    objective: str
    preemptive: bool
    preempts_everywhere: bool
    counts_lost_jobs: bool
    wip_cap: int | None
    seed: int
    horizon: float | None
    warmup: float | None
    replications: int
    settled: bool | None
    kept: str
    effort: float | None
    events: int
    trade_off: list[JsonObject]
    short_cards: JsonObject
    learned: bool
    skipped: list[str]
    plan_saving: float | None
    plan_saving_ci95: float | None
    occupancy: dict[str, list[float]]
    service_level_times: list[float]
    service_level_over_time: dict[str, list[float | None]]
    results: list[JsonObject]
    verdict: str

    best_baseline: str | None
    cost: float | None
    cost_ci95: float | None
    holding_cost: float | None
    holding_cost_ci95: float | None
    tardiness: float | None
    tardiness_ci95: float | None
    saving: float | None
    saving_ci95: float | None
    saving_over_fcfs: float | None
    saving_over_fcfs_ci95: float | None
