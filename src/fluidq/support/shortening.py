"""Ever shorter rules, each pruned from the one before, for learning and tuning to choose among."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar


class HasTerms(Protocol):
    @property
    def terms(self) -> int: ...


Rule = TypeVar("Rule", bound=HasTerms)
Level = TypeVar("Level")


def shorter_rules(
    rule: Rule,
    levels: Iterable[Level],
    pruned: Callable[[Rule, Level], Rule],
    improved: Callable[[Rule], Rule] = lambda rule: rule,
) -> Iterator[Rule]:
    """Prune the rule at each level in turn, and improve and yield it whenever it has lost terms.

    A level is whatever tells `pruned` how far to go, such as a number of terms or their price.
    """
    for level in levels:
        terms = rule.terms
        if not terms:
            return
        rule = pruned(rule, level)
        if rule.terms < terms:
            rule = improved(rule)
            yield rule


def try_in_turn(rules: Iterable[Rule], passes: Callable[[Rule], bool], patience: int) -> None:
    """Put each rule to a test, until `patience` of them in a row have failed it."""
    failures = 0
    for rule in rules:
        failures = 0 if passes(rule) else failures + 1
        if failures == patience:
            return
