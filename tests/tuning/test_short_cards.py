"""Scores become a list with exceptions, and a clause stays only if it pays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from simulation.shops import shop

import fluidq
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule, Term, scores_of
from fluidq.report.cards import cards_of
from fluidq.simulation.disciplines import Discipline
from fluidq.tuning.class_scores.exceptions import lists_like, rule_of
from fluidq.tuning.class_scores.short_cards import shortest_cards
from fluidq.tuning.study import Study

SHOP = fluidq.load_network(Path(__file__).parents[2] / "examples" / "shop.csv")
# Serving the first class first is optimal, by the cμ rule.
ONE_SERVER = shop(
    {"service_time": 0.4, "arrival_rate": 1, "holding_cost": 5},
    {"service_time": 0.4, "arrival_rate": 1, "holding_cost": 1},
)


def scores(network, terms, constants, limit=60):
    fallback = PriorityTrees.static(network, network.holding_cost / network.service_time)
    return ScoreRule(network, scores_of(network, terms, constants), fallback, limit)


def shortened(rule, **options):
    study = Study(network=rule.network, effort=0.03, **options)
    return shortest_cards(study, Discipline("scores", rule))


def shop_scores():
    work_at_oven = len(SHOP.classes) + 1
    return scores(SHOP, [Term(2, work_at_oven, False, 0.5)], [3.3, 1, 0.5, 2])


def test_two_thresholds_are_recovered_exactly():
    """1.5 + x / 4 + 4 / (1 + x) is above 3.4 where x ≤ 1 or x ≥ 5."""
    rule = scores(SHOP, [Term(0, 1, False, 0.25), Term(0, 1, True, 4)], [1.5, 1, 3.4, 2])
    states = np.random.default_rng(0).integers(0, 9, (2000, 4)).astype(float)
    lists = lists_like(rule, states)
    assert [len(server.exceptions) for server in lists] == [2, 0]
    idle = np.zeros(states.shape, int)
    assert (rule_of(lists, rule).dispatch(states, idle) == rule.dispatch(states, idle)).all()


def test_an_exception_that_does_not_pay_is_dropped():
    kept, given_up = shortened(scores(ONE_SERVER, [Term(1, 1)], [4.5, 0]))
    assert kept.rule.terms == 0 and given_up.excess < 0
    assert kept.rule.dispatch(np.array([[1.0, 9.0]]), np.zeros((1, 2), int)).tolist() == [[1, 0]]


def test_the_rules_for_a_backlog_stay_if_they_pay():
    rule = scores(ONE_SERVER, [], [1, 2], limit=100)
    kept, given_up = shortened(rule)
    assert kept.rule is rule and given_up is None


def test_the_shops_card_is_a_list_and_one_exception():
    kept, given_up = shortened(shop_scores())
    lathe, oven = cards_of(kept.rule, False)
    exceptions = [line for line in lathe.lines if line.text.startswith("Exception")]
    assert len(exceptions) == 1 and max(len(lathe.lines), len(oven.lines)) <= 8
    assert given_up.excess < 0.003
    assert "more than" in exceptions[0].text  # a full oven is the rarer case


def test_a_shorter_rule_keeps_the_cap_on_jobs():
    kept, _ = shortened(replace(shop_scores(), wip_cap=30))
    assert isinstance(kept.rule, PriorityTrees) and kept.rule.wip_cap == 30


def test_a_list_with_exceptions_keeps_to_the_cap_on_terms():
    kept, _ = shortened(shop_scores(), max_terms=1)
    assert kept.rule.terms == 1
