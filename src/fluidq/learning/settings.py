"""How a policy is to be learned."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.support.arguments import is_number, optional_limit, require_whole
from fluidq.support.messages import quote, suggestion
from fluidq.trees import TreeSettings

_METHODS = ("guided", "paper")
# A million states of 99 classes, with their labels, take a few gigabytes.
MOST_STATES = 1_000_000
# It takes most of those states to show an error rate this low.
_HIGHEST_ACCURACY = 0.99999


class Stream(Enum):
    """What random numbers are drawn for. Each value is the start of a spawn key."""

    USER_SAMPLER = (0, 0)
    HOLD_OUT = (0, 1)
    TEST = (0, 2)
    TRAINING = (1,)
    NEAR_SPLITS = (2,)
    DAGGER_ROUND = (3,)
    FINAL_CHOICE = (4,)
    SHORTENING = (5,)
    CALIBRATION = (6,)


@dataclass
class Settings:
    """The options of `learn` that shape its result, checked. `learn` describes each."""

    method: str = "guided"
    seed: int = 0
    samples: int | None = None
    times: Sequence[float] | None = None
    scales: Sequence[float] | None = None
    depths: Sequence[int] | None = None
    sparsity: float | None = None
    test_states: int = 2000
    max_rules: int | None = None
    max_terms: int | None = None
    time_limit: float | None = None
    accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.method not in _METHODS:
            hint = suggestion(str(self.method), _METHODS)
            raise InputError(f"{quote(self.method)} is not a method. {hint}")
        self.seed = require_whole("seed", self.seed, 0)
        self.test_states = require_whole("test_states", self.test_states, 0, MOST_STATES)
        if self.samples is not None:
            self.samples = require_whole("samples", self.samples, 1, MOST_STATES)
        if self.max_rules is not None:
            self.max_rules = require_whole("max_rules", self.max_rules, 1)
        if self.max_terms is not None:
            self.max_terms = require_whole("max_terms", self.max_terms, 1)
        self.time_limit = optional_limit("the time limit", self.time_limit)
        if self.time_limit and self.method == "paper":
            raise InputError(
                'the method "paper" solves a fixed number of samples, and takes no time limit. '
                'Give fewer samples, or use the method "guided".'
            )
        if self.accuracy is not None:
            if not (is_number(self.accuracy) and 0 < self.accuracy <= _HIGHEST_ACCURACY):
                raise InputError(
                    f"accuracy is {self.accuracy!r}, and must be a share above 0 and at most "
                    f"{_HIGHEST_ACCURACY}, such as 0.999. For exact decisions, use solve."
                )
            self.accuracy = float(self.accuracy)
        self.times = self._paper_input("times", self.times)
        self.scales = self._paper_input("scales", self.scales)
        if self.times == ():
            raise InputError("times is empty. Give at least one, such as 0.")
        if self.scales and min(self.scales) == 0:
            raise InputError("a scale of 0 would empty the state. Give scales above 0.")
        checked = self.tree_settings()
        self.depths = None if self.depths is None else checked.depths
        self.sparsity = None if self.sparsity is None else float(self.sparsity)

    @property
    def is_capped(self) -> bool:
        """Whether the user has limited the policy's length."""
        return bool(self.max_rules or self.max_terms)

    def tree_settings(self, **defaults: Any) -> TreeSettings:
        """A method's defaults, overridden by what the user has set."""
        options = {"depths": self.depths, "sparsity": self.sparsity, "most_terms": self.max_terms}
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        return TreeSettings(whiten=False, **defaults | given)

    def random(self, stream: Stream, *numbers: int) -> np.random.Generator:
        """An independent generator for each purpose, and for each part or round of it.

        One stream's use never shifts another, so that saved solves serve a run with other trees.
        """
        key = (*stream.value, *numbers)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def to_data(self) -> dict[str, Any]:
        """The settings that were given, for the policy's file."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in given.items()}

    def _paper_input(self, name: str, values: object) -> tuple[float, ...] | None:
        if values is None:
            return None
        if self.method != "paper":
            raise InputError(f'{name} is an input of the method "paper". Choose it too.')
        items: list[Any] = list(values) if isinstance(values, Iterable) else [values]
        if not all(isinstance(item, Real) and 0 <= float(item) <= 1e12 for item in items):
            raise InputError(f"{name} is {quote(values)}. Give numbers from 0 to 1e12.")
        return tuple(map(float, items))
