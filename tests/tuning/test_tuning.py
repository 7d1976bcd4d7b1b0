from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from criss_cross import PUBLISHED, chain_of, criss_cross, exact_costs
from markov_chain import exact_cost
from random_cases import random_case
from simulation.shops import greedy_policy, random_weights, shop, workshop

import fluidq
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import experiment_of
from fluidq.tuning.choice import shortest_good
from fluidq.tuning.class_scores.evaluators import evaluator_for
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.class_scores.softmax import SoftmaxModel
from fluidq.tuning.lockstep.evaluator import LockstepEvaluator
from fluidq.tuning.lockstep.lanes import LANES
from fluidq.tuning.outcome import Outcome, Standing
from fluidq.tuning.wording import advice, verdict_sentence

QUICK = 0.025


def following(features, weights):
    policy = greedy_policy(features.network)
    return replace(
        policy, tuned=ScoreRule(features.network, features.weighted(weights), policy.dispatcher)
    )


@pytest.mark.parametrize("preemptive", [True, False])
@pytest.mark.parametrize(("machines", "scv"), [(2, 1), (1, [0.3, 1, 0, 2])])
def test_lanes_agree_with_the_simulator(machines, scv, preemptive):
    network = workshop(machines, service_scv=scv, arrival_rate=[0.5, 0, 0.1, 0])
    features = FeatureSet.along_routes(network)
    weights = np.array([random_weights(features, lane) for lane in range(LANES)])
    evaluator = LockstepEvaluator(features, preemptive)
    lanes = Estimate(
        np.array([evaluator.run(weights, np.zeros(4), 60_000, k)[0] for k in range(10)])
    )
    for lane in lanes.mean.argmin(), lanes.mean.argsort()[-5]:
        policy = following(features, weights[lane])
        full = fluidq.simulate(network, policy, preemptive=preemptive, horizon=5e4).holding_cost
        allowed = 2 * np.hypot(full.half_width, lanes.half_width[lane])
        assert abs(full.mean - lanes.mean[lane]) < allowed < np.ptp(lanes.mean) / 2


def test_the_search_on_a_surge_sees_the_cost_that_simulate_finds():
    network = fluidq.load_network("five-by-five-surge")
    features = FeatureSet.along_routes(network)
    weights = np.array([abs(random_weights(features, seed)) for seed in range(2)]).round(1)
    experiment = experiment_of(network, True)
    costs, _ = evaluator_for(features, experiment, True).run(
        weights, np.zeros(5), 20 * 1880, seed=5
    )
    for own, cost in zip(weights, costs, strict=True):
        policy = replace(greedy_policy(network), tuned=features.rule(features.weighted(own)))
        result = fluidq.simulate(network, policy, replications=20, seed=5)
        assert cost == pytest.approx(result.holding_cost.mean, rel=1e-9)


def test_imitation_recovers_a_scoring_rule():
    features = FeatureSet.along_routes(workshop(1))
    states = np.random.default_rng(0).geometric(0.25, (3000, 4)) - 1.0
    given = following(features, random_weights(features, 3)).dispatch(states)
    weights = np.zeros(len(features.owner))
    for choices in (SoftmaxModel(features, j, states, states) for j in range(2)):
        weights[choices.columns] = choices.imitation(given)
    assert (following(features, weights).dispatch(states) == given).all(axis=1).mean() > 0.9


def test_pruning_drops_the_idle_terms_first():
    features = FeatureSet.along_routes(fluidq.load_network("criss-cross"))
    states = np.random.default_rng(0).geometric(0.25, (3000, 3)) - 1.0
    choices = SoftmaxModel(features, 0, states, states)
    weights = np.array([2, 0, 1e-3, 1e-3, -0.5, 1e-3, 1e-3, 1e-3])
    *_, (small, one_term), (large, none) = choices.prunings(weights)
    assert one_term == pytest.approx([2, 0, 0, 0, -0.5, 0, 0, 0], abs=0.01)
    assert np.count_nonzero(one_term[2:]) == 1 and not none[2:].any()
    assert large > 1000 * small


def test_the_chain_gives_the_published_optimum_and_a_closed_form():
    """With class 1 first, each server is an M/M/1 queue at a load of 0.6."""
    network = criss_cross("BM")
    features = FeatureSet.along_routes(network)
    first_in_line = following(features, np.eye(len(features.owner))[0])
    assert exact_costs(first_in_line) == pytest.approx((3, PUBLISHED["BM"][0]), abs=1e-3)


def test_tuning_comes_near_the_optimum_of_the_criss_cross():
    network = criss_cross("BM")
    fluid = fluidq.learn(network, test_states=10, jobs=1)
    tuned, states = fluidq.tune(fluid, effort=0.1), chain_of(network)
    assert exact_cost(network, states, tuned.dispatch(states)) < 1.005 * PUBLISHED["BM"][0]
    assert Outcome.model_validate(tuned.tuning).verdict.standing is Standing.BETTER
    assert (tuned.decide(states[:500]) == fluid.decide(states[:500])).all()


def test_tuning_beats_the_baselines_without_preemption_and_reports_what_simulate_finds():
    network = fluidq.six_class_network(2)
    tuned = fluidq.tune(greedy_policy(network), preemptive=False, effort=2 * QUICK, seed=4)
    own, *others = tuned.tuning["results"]
    assert all(other["above_first"] > other["above_first_ci95"] for other in others)
    again = fluidq.simulate(network, tuned, horizon=tuned.tuning["horizon"], seed=4)
    assert not again.preemptive
    assert again.holding_cost.mean == own["holding_cost"]
    assert not fluidq.simulate(
        network, tuned, state=[500] * 6, horizon=1e6, replications=2
    ).unstable


@pytest.mark.filterwarnings("ignore:a search for scores")
def test_tuning_a_surge_lowers_the_cost_of_that_surge():
    tuned = fluidq.tune(greedy_policy(fluidq.load_network("five-by-five-surge")), effort=0.02)
    own, untuned, *baselines = tuned.tuning["results"]
    assert (tuned.tuning["warmup"], tuned.tuning["horizon"]) == (0, 200)
    assert own["holding_cost"] <= untuned["holding_cost"]
    assert all(other["above_first"] > other["above_first_ci95"] for other in baselines)


def test_a_seed_fixes_the_result_in_any_unit_and_on_any_number_of_threads():
    usual = workshop()
    scaled = usual.replace(
        service_time=usual.service_time * 1024, arrival_rate=usual.arrival_rate / 1024
    )
    first = fluidq.tune(greedy_policy(usual), effort=QUICK, jobs=1)
    second = fluidq.tune(greedy_policy(scaled), effort=QUICK, jobs=2)
    assert first.tuning["kept"] == "scores"
    assert first.tuned.to_data() == second.tuned.to_data()


@pytest.mark.parametrize(
    "network",
    [
        shop({"arrival_rate": 1, "service_time": 0.5}),
        shop({"arrival_rate": 1, "service_time": 0.2}, {"arrival_rate": 1, "service_time": 0.5}),
        shop({"arrival_rate": 1, "service_time": 0.5}, {"service_time": 1}),
        workshop(holding_cost=0),
        workshop(service_scv=0, arrival_scv=0),
        random_case(7, most=8).network,
    ],
    ids=["no choice", "c-mu is optimal", "unused class", "no cost", "fixed times", "random"],
)
@pytest.mark.filterwarnings("error")
def test_tuning_is_no_worse_than_a_baseline_on_odd_networks(network, tmp_path):
    tuned = fluidq.tune(greedy_policy(network), effort=QUICK)
    tuned.save(tmp_path / "tuned.json")
    tuning = fluidq.load_policy(tmp_path / "tuned.json").tuning
    assert not tuning["results"][0]["unstable"]
    assert not Outcome.model_validate(tuning).verdict.standing.loses


def test_a_plain_list_is_kept_where_it_is_optimal():
    """On one server with exponential times, the optimum is cμ: here, the dearest class first."""
    classes = ({"arrival_rate": 1, "service_time": 0.25, "holding_cost": c} for c in (2, 9, 1))
    tuned = fluidq.tune(greedy_policy(shop(*classes)), effort=QUICK)
    assert isinstance(tuned.tuned, PriorityTrees) and tuned.tuned.terms == 0
    served = tuned.dispatch([[9, 1, 9], [1, 0, 9], [0, 0, 1]]).argmax(axis=1)
    assert served.tolist() == [1, 0, 2]


@pytest.mark.parametrize(("shared", "cap"), [(False, 0), (False, 2), (True, 0), (True, 2)])
def test_a_cap_on_terms_holds_and_longer_rules_are_listed_only_if_cheaper(shared, cap):
    policy = greedy_policy(fluidq.six_class_network(2))
    tuned = fluidq.tune(policy, shared=shared, max_terms=cap, effort=QUICK)
    rows = tuned.tuning["trade_off"]
    (kept,) = (row for row in rows if row["kept"])
    assert kept["terms"] == tuned.tuned.terms <= cap
    assert rows[0]["terms"] == 0 and min(row["excess"] for row in rows) == 0
    assert all(a["terms"] < b["terms"] and a["excess"] > b["excess"] for a, b in pairwise(rows))


def test_the_choice_asks_each_term_to_pay_and_gives_a_tie_to_the_list():
    network = fluidq.six_class_network(2)
    features, run = FeatureSet.along_routes(network), fluidq.simulate(network, "cmu", horizon=9)
    plain = Discipline("list", PriorityTrees.static(network))
    long, short = (
        Discipline(name, own.rule(own.scores))
        for name, terms in (("long", 22), ("short", 2))
        for own in [features.only(np.arange(len(features.scores.terms)) < terms)]
    )

    def kept(*costs):
        runs = [replace(run, cost=Estimate(np.array(samples, float))) for samples in costs]
        return shortest_good(dict(zip((long, short, plain), runs, strict=True)), np.inf)[0].name

    assert kept([100] * 4, [102] * 4, [110] * 4) == "long"
    assert kept([100] * 4, [100.2] * 4, [110] * 4) == "short"
    assert kept([100] * 4, [100.2] * 4, [101] * 4) == "short"
    assert kept([100] * 4, [100.2] * 4, [99, 103, 100, 102]) == "list"
    assert kept([100] * 4, [100.2] * 4, [80, 130, 90, 120]) == "short"


def test_constant_scores_read_as_a_list():
    features = FeatureSet.along_routes(fluidq.six_class_network(2))
    weights = np.zeros(len(features.owner))
    weights[:7] = 1, 2, 3, 1, 3, 2, 0.5
    text = following(features, weights).rules()
    assert "S1: 1 scores 1 + 0.5 x[1]" in text and "S2: serve 5, then 6, then 4" in text


def test_too_little_effort_for_a_search_is_reported():
    with pytest.warns(UserWarning, match="needs an effort of at least"):
        tuned = fluidq.tune(greedy_policy(workshop()), effort=1e-6)
    assert isinstance(tuned.tuned, PriorityTrees) and tuned.tuning["events"] == 0


def test_the_judge_tells_each_standing_and_all_wording_follows_it():
    network = fluidq.load_network("rybko-stolyar")
    good, poor, unstable = (
        fluidq.simulate(network, policy, horizon=5e3) for policy in ("cmu", "FCFS", ["2", "4"])
    )
    unstable_rival = replace(unstable, policy="LBFS")
    for subject, rivals, standing, winner in [
        (poor, [poor, good], Standing.WORSE, "cmu"),
        (good, [poor], Standing.BETTER, "tuned"),
        (good, [poor, good], Standing.TIED, "tuned"),
        (unstable, [good], Standing.UNSTABLE, "cmu"),
        (good, [unstable_rival], Standing.ONLY_STABLE, "tuned"),
        (unstable, [unstable_rival], Standing.NONE_STABLE, None),
    ]:
        outcome = Outcome.of([replace(subject, policy="tuned"), *rivals])
        verdict = Outcome.model_validate(outcome.to_data()).verdict
        assert (verdict.standing, verdict.winner and verdict.winner.policy) == (standing, winner)
        assert ("cμ" in advice(outcome)[0]) == verdict_sentence(outcome).startswith("cmu")
        assert ("cμ" in advice(outcome)[0]) == (winner == "cmu")
    saving = Outcome.of([good, poor]).verdict.saving
    assert saving.share == pytest.approx(1 - good.cost.mean / poor.cost.mean)


def test_bad_input():
    policy = greedy_policy(workshop())
    interior = fluidq.learn(fluidq.load_network("criss-cross"), "interior", test_states=10, jobs=1)
    for subject, options, message in [
        (policy, {"effort": 0}, "effort"),
        (policy, {"effort": np.nan}, "effort"),
        (policy, {"seed": 0.5}, "seed"),
        (policy, {"max_terms": -1}, "max_terms"),
        (workshop(), {}, "Give a Policy"),
        (workshop(arrival_rate=9), {"shared": True}, "cannot keep up"),
        (greedy_policy(workshop(arrival_rate=0)), {}, "no arrivals"),
        (interior, {}, "--region all"),
    ]:
        with pytest.raises(fluidq.InputError, match=message):
            fluidq.tune(subject, **options)
