"""The cards alone say what each server does next, and that is what `dispatch` does."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from report.card_reader import Cards
from report.policies import cell_policy, clinic, index_policy, tuned
from simulation.shops import flexible_shop, greedy_policy, plant, scored_policy, shop, workshop

import fluidq
from fluidq.control.indices import IndexTrees
from fluidq.dispatch.baselines.named import Baseline
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import TERMS
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule, Term, scores_of
from fluidq.dispatch.whole_weights import with_whole_splits
from fluidq.report.cards import cards_of, cards_text
from fluidq.report.page.writing import cards_html
from fluidq.trees import Tree
from fluidq.tuning.class_scores.exceptions import Clause, ListWithExceptions

RELEASED = Path(__file__).parents[1] / "released"


def with_rule(rule):
    return replace(greedy_policy(rule.network), tuned=rule)


def formula(network, seed=0):
    rng = np.random.default_rng(seed)
    weights = {name: round(rng.normal(), 2) for name in TERMS}
    return with_rule(JobScores(network, weights, rng.random(len(network.server)).round(2)))


def with_thresholds(policy):
    rule = policy.dispatcher
    threshold = np.arange(len(policy.network.server)) % 3 * ~rule.overflow.is_first
    return replace(
        policy, tuned=replace(rule, overflow=replace(rule.overflow, threshold=threshold))
    )


def scored_with_thresholds(network, seed):
    policy = scored_policy(network, seed, limit=12)
    fallback = with_thresholds(index_policy(network, seed=seed)).tuned
    return replace(policy, tuned=replace(policy.tuned, fallback=fallback))


def rising():
    """Two routes whose jobs grow dearer, so that holding one back can pay."""
    return shop(
        {"service_time": 0.6, "arrival_rate": 1, "next": "b"},
        {"server": "T", "service_time": 0.5, "holding_cost": 1.5},
        {"service_time": 1.2, "arrival_rate": 0.9, "holding_cost": 1.5, "next": "d"},
        {"server": "T", "service_time": 0.35, "holding_cost": 2},
        machines={"S": 2},
    )


def holding_back():
    """One score that falls as the next queue grows, and one that is always below 0."""
    terms = [Term(0, 1, weight=-0.5), Term(1, 1, True, 2)]
    return with_rule(ScoreRule(network := rising(), scores_of(network, terms, [1, -1, -1, 0])))


def with_exceptions():
    """Two exceptions that overlap at one server, and a plain list at the other."""
    clauses = Clause((1, 3), 6, True, (2, 0)), Clause((1,), 0, False, (0, 2))
    lists = ListWithExceptions((2, 0), clauses), ListWithExceptions((3, 1))
    rule = PriorityTrees.static(rising())
    return with_rule(replace(rule, servers=tuple(server.as_tree(4) for server in lists)))


def ovens():
    """Batches of two sizes at one server, one of which may start short."""
    return shop(
        {"service_time": 0.2, "arrival_rate": 1, "next": {"b": 0.5, "c": 0.5}},
        {"server": "oven", "service_time": 2, "batch_size": 3, "next": "d"},
        {"server": "oven", "service_time": 1, "batch_size": 4, "min_batch_size": 2, "next": "d"},
        {"service_time": 0.4},
        machines={"oven": 2},
    )


def long_line():
    """Each server has so many classes that its work is given only on its own card."""
    steps = [
        {
            "server": "ST"[k % 2],
            "service_time": 0.1 + 0.01 * k,
            "next": chr(98 + k) if k < 15 else {},
        }
        for k in range(16)
    ]
    return shop(steps[0] | {"arrival_rate": 0.5}, *steps[1:], machines={"S": 2})


def thirds():
    """Scores that tie on paper, and not in binary arithmetic."""
    times = 0.3, 0.9, 0.7, 2.1
    return shop(*({"service_time": time, "arrival_rate": 0.1} for time in times))


POLICIES = {
    "trees of indices": lambda: index_policy(workshop()),
    "trees of controls": lambda: cell_policy(rising()),
    "a tree for each cell": lambda: cell_policy(
        fluidq.load_network("criss-cross"), [[k & 1, k & 2, k & 4] for k in range(1, 8)]
    ),
    "a learned tree": lambda: fluidq.load_policy(RELEASED / "policies" / "cells.json"),
    "a safety stock": lambda: tuned(index_policy(rising(), seed=1), scored=False),
    "scores that tie": lambda: tuned(index_policy(rising(), seed=2)),
    "scores with a limit": lambda: scored_policy(rising(), 2, limit=9),
    "a list with exceptions": with_exceptions,
    "scores that hold back": holding_back,
    "overflow": lambda: with_thresholds(index_policy(flexible_shop(1))),
    "scores and overflow": lambda: scored_with_thresholds(flexible_shop(2), 2),
    "shifts": lambda: index_policy(clinic()),
    "batches": lambda: scored_policy(ovens(), 1),
    "one formula": lambda: formula(plant()),
    "one formula, with batches": lambda: formula(ovens()),
    "one formula, with overflow": lambda: formula(flexible_shop(3)),
    "one formula, on a long line": lambda: formula(long_line()),
    "MaxWeight, in thirds": lambda: with_rule(Baseline(thirds(), "MaxWeight")),
    **{
        f"{name}{title}": lambda name=name, network=network: with_rule(Baseline(network(), name))
        for name in ("FCFS", "LISF", "cmu", "LBFS", "MaxWeight", "MaxPressure", "SPT", "LWNQ", "LS")
        for title, network in (("", workshop), (", with overflow", lambda: flexible_shop(4)))
    },
}


def disagreements(policy, page, states, seed=0):
    """Random queues, with some jobs in service, where the cards and `dispatch` differ."""
    network, rng, cards, found = policy.network, np.random.default_rng(seed), Cards(page), []
    n, size = len(network.classes), network.floor.column("batch_size", len(network.classes))
    for _ in range(states):
        time = rng.uniform(0, 24) if network.machine_schedules else None
        longest = rng.choice([2, 4, 8, 40], rng.choice([1, n]))
        waiting = rng.integers(0, longest, n) * (rng.random(n) < 0.75)
        free, busy = network.rates_at(time or 0)[1].copy(), np.zeros(len(network.server), int)
        for a in rng.permutation(len(busy))[: rng.integers(len(busy) + 1)]:
            if size[network.activity_class[a]] == 1:
                busy[a] = rng.integers(min(free[network.server[a]], 60) + 1)
                free[network.server[a]] -= busy[a]
        jobs = waiting + np.bincount(network.activity_class, busy, n).astype(int)
        started = policy.dispatch(jobs, busy, time=time) - busy
        expected = {
            activity: k for activity, k in zip(network.activities, started, strict=True) if k
        }
        by_name = (dict(zip(network.classes, row.tolist(), strict=True)) for row in (jobs, waiting))
        read = cards.starts(*by_name, dict(zip(network.servers, free.clip(max=1000), strict=True)))
        if read != expected:
            found.append((jobs, busy, read, expected))
    return found


@pytest.mark.parametrize("kind", POLICIES)
def test_the_cards_agree_with_dispatch(kind):
    policy = POLICIES[kind]()
    assert disagreements(policy, cards_html(policy), 30 if "long" in kind else 80) == []


@pytest.mark.parametrize(
    ("kind", "printed", "misprint"),
    [
        ("scores with a limit", "up to 9 jobs", "up to 4 jobs"),
        ("scores that hold back", "; skip it if that is below 0", "; share left"),
        ("scores that hold back", "</var> = 0", "</var> = 1"),
        ("scores with a limit", "= 3 ×", "= 1 ×"),
        ("overflow", "on offer &gt; 2", "on offer &gt; 1"),
        ("batches", "needs 2 waiting", "needs 3 waiting"),
    ],
)
def test_the_reader_notices_a_misprint(kind, printed, misprint):
    policy = POLICIES[kind]()
    assert disagreements(policy, str(cards_html(policy)).replace(printed, misprint), 100)


def test_a_test_that_only_leaves_out_an_empty_class_is_not_printed():
    network = shop(
        {"service_time": 0.3, "arrival_rate": 1}, {"service_time": 0.2, "arrival_rate": 1}
    )
    policy = fluidq.learn(network, samples=100, test_states=0, jobs=1)
    assert cards_text(cards_of(policy.dispatcher, False)).splitlines()[:5] == [
        "S:",
        "  Start the first class in this list that has a job waiting.",
        "    1. b",
        "    2. a",
        "",
    ]


def test_a_shop_floor_goes_before_the_rule():
    mill, oven = cards_of(Baseline(plant(), "FCFS", avoid_setups=True), preemptive=None)
    assert [line.text.striptags() for line in mill.lines[:3]] == [
        "Look only at the jobs of the highest priority that can start: rush, then the rest.",
        "Of those, look only at the jobs that need the shortest setup, or none.",
        "Start the job that has waited longest.",
    ]
    assert oven.lines[0].text.startswith("A batch needs 3 waiting and takes up to 3")
    assert "Never interrupt" in mill.when
    assert "resumes later" in cards_of(Baseline(workshop(), "cmu"), preemptive=True)[0].when


def test_a_card_has_the_times_that_tell_which_setup_is_shortest():
    job = {"service_time": 0.1, "arrival_rate": 1}
    table = {"red": {"blue": 3}, "green": {"blue": 3, "red": 0.5}}
    network = shop(
        job | {"setup": "red", "setup_time": 1},
        job | {"setup": "blue"},
        job | {"setup": "blue"},
        job | {"setup": "green", "setup_time": 0.25},
        machines={"S": {"setup_times": table}},
    )
    (card,) = cards_of(Baseline(network, "FCFS", avoid_setups=True), preemptive=False)
    assert [line.text.striptags() for line in card.lines[-4:]] == [
        "Time to change to each setup",
        "red, for a: 0.5 after green, otherwise 1.",
        "blue, for b, c: 3 after red or green.",
        "green, for d: 0.25.",
    ]


def test_a_long_card_is_printed_on_numbered_sheets():
    network = shop(*({"name": f"c{k}", "service_time": 0.01, "arrival_rate": 1} for k in range(40)))
    page = cards_html(with_rule(Baseline(network, "LBFS")))
    assert "sheet 2 of 2" in page
    assert Cards(page).starts(*[dict.fromkeys(network.classes, 0) | {"c0": 1}] * 2, {"S": 1})


def test_a_state_on_a_plane_takes_the_side_that_it_does_on_paper():
    network = shop(*[{"service_time": 0.3, "arrival_rate": 1}] * 2)
    split = {"features": [0, 1], "weights": [0.55, -1.0], "offset": 0.0, "left": 1, "right": 2}
    tree = Tree.from_data([split, {"label": 0}, {"label": 1}], 2, 2)
    decider = IndexTrees(network, False, [tree], [np.array([[2.0, 1], [1, 2]])])
    policy = fluidq.Policy(network=network, robust=False, decider=decider)
    whole, jobs = replace(policy, tuned=with_whole_splits(policy.dispatcher)), {"a": 100, "b": 55}
    assert Cards(cards_html(whole)).starts(jobs, jobs, {"S": 1}) == {("a", "S"): 1}
    assert whole.dispatch([100, 55]).tolist() == [1, 0]  # though 0.55 * 100 > 55 in floats
    assert whole.dispatch([100, 54]).tolist() == [0, 1]


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_two_scores_with_one_term_are_also_given_as_their_threshold(seed, inverse):
    """The line stands just where the choice turns, and says what `dispatch` does on each side."""
    rng = np.random.default_rng(seed)
    network = shop(*({"server": server, "service_time": 1} for server in "SST"))
    weight = round(rng.choice([-1, 1]) * rng.uniform(1, 5), 2)
    lead = round(rng.choice([-1, 1]) * rng.uniform(*((0.1, 2) if inverse else (1, 30))), 2)
    scores = scores_of(network, [Term(seed % 2, 2, inverse, weight)], 0.0)
    scores.formulas["constant"][1 - seed % 2] = lead
    policy = with_rule(ScoreRule(network, scores))
    is_first = [policy.dispatch([1, 1, jobs])[seed % 2] == 1 for jobs in range(100)]
    pattern = r"In short, (\w) comes first while jobs\[c\] is (above|below) about (\S+)\."
    found = re.search(pattern, cards_text(cards_of(policy.tuned, False)))
    assert bool(found) == (len(set(is_first)) == 2)
    if found:
        assert found[1] == network.classes[seed % 2]
        assert is_first == [
            (jobs > float(found[3])) == (found[2] == "above") for jobs in range(100)
        ]
