import numpy as np
import pytest
from simulation.shops import plant, shop

import fluidq
from fluidq.dispatch.baselines import baselines_for
from fluidq.dispatch.baselines.named import Baseline
from fluidq.policy.records import LearningRecord, TuningRecord
from fluidq.report.cards import cards_of, cards_text
from fluidq.tuning.api import unlearned_policy
from fluidq.tuning.outcome import Outcome
from fluidq.tuning.wording import advice, cautions


def recommended(network, **options):
    return fluidq.recommend(network, **{"effort": 0.02, "jobs": 1} | options)


def two_classes(rate=1.0, **keys):
    """One server, on which cμ is optimal and serves b first."""
    return shop(
        {"service_time": 0.5, "arrival_rate": rate, **keys},
        {"service_time": 0.2, "arrival_rate": rate, **keys},
    )


def test_the_answer_names_the_product_that_pays_for_the_saving():
    """By Cobham's formula, going second lengthens a's stay from 5 to 8.7, at a load of 0.9."""
    network = shop(
        {"service_time": 0.5, "arrival_rate": 0.9},
        {"service_time": 0.5, "arrival_rate": 0.9, "holding_cost": 5},
    )
    outcome = Outcome.model_validate(recommended(network, effort=0.2).tuning)
    (drawback,) = outcome.verdict.drawbacks
    assert (drawback.name, drawback.against) == ("a", "FCFS")
    assert '"a"' in cautions(outcome, network)[0]
    assert (drawback.before, drawback.after) == pytest.approx(
        (5, 0.5 + 0.45 / 0.55 / 0.1), rel=0.15
    )


def thrashing():
    """A load of 0.7, and a rush product whose every job costs two setups."""
    return shop(
        {"service_time": 0.6, "arrival_rate": 1, "setup_time": 1},
        {"service_time": 0.1, "arrival_rate": 1, "setup_time": 1},
        products=[{"name": "rush", "enters": "b", "priority": 1}],
    )


def test_where_the_c_mu_rule_is_optimal_it_is_recommended(tmp_path):
    policy = recommended(two_classes())
    tuning = policy.tuning
    assert (tuning["kept"], tuning["best_baseline"], tuning["saving"]) == ("cmu", "cmu", 0)
    assert tuning["preemptive"] is False
    assert set(tuning) | set(Outcome.model_fields) == set(TuningRecord.__annotations__)
    assert set(policy.learning) <= set(LearningRecord.__annotations__)
    # Cobham's waits without preemption, and Pollaczek and Khinchine's for FCFS
    residual = 0.5**2 + 0.2**2
    ours, fcfs = 0.7 + residual / 0.8 + residual / (0.8 * 0.3), 0.7 + 2 * residual / 0.3
    assert abs(tuning["holding_cost"] - ours) < 2 * tuning["holding_cost_ci95"] < 0.1 * ours
    assert tuning["saving_over_fcfs"] == pytest.approx(1 - ours / fcfs, abs=0.02)
    assert advice(Outcome.model_validate(tuning))[0] == "Use the cμ rule."
    policy.save(tmp_path / "policy.json")
    assert fluidq.load_policy(tmp_path / "policy.json").dispatch([3, 1]).tolist() == [0, 1]


def test_a_tuned_cap_prevents_a_deadlock_and_is_on_the_cards(tmp_path):
    """The loop locks once its six places are full, and a cap of 1 cannot keep up."""
    network = shop(
        {"arrival_rate": 0.6, "service_time": 0.5, "abandonment_cost": 20, "next": "b"},
        {"server": "T", "service_time": 1, "holding_cost": 4, "next": "c"},
        {"service_time": 0.3, "holding_cost": 5},
        machines={"S": {"buffer_size": 3}, "T": {"buffer_size": 1}},
    )
    policy = recommended(network, tune_cap=True)
    cap, results = policy.tuning["wip_cap"], policy.tuning["results"]
    assert 2 <= cap <= 5 and results[0]["release_wait"] > 0
    assert "deadlock" in next(result for result in results if result["policy"] == "FCFS")
    assert f"Keep at most {cap} jobs" in cards_text(cards_of(policy.tuned, False))
    policy.save(tmp_path / "rule.json")
    again = fluidq.simulate(network, fluidq.load_policy(tmp_path / "rule.json"), horizon=20_000)
    assert again.cost.mean == pytest.approx(policy.tuning["cost"], rel=0.05)


def test_a_cap_that_only_delays_jobs_is_not_kept():
    network = shop({"arrival_rate": 0.5, "service_time": 1})
    tuning = recommended(network, tune_cap=True).tuning
    assert tuning["wip_cap"] is None and "none clearly helps" in tuning["skipped"][-1]


def test_a_saving_holds_on_other_jobs():
    network = shop(
        {"service_time": 0.5, "arrival_rate": 0.7, "next": "b"},
        {"server": "T", "service_time": 1, "holding_cost": 5},
    )
    policy = recommended(network)
    ours, theirs = (
        fluidq.simulate(network, rule, preemptive=False, horizon=20_000, seed=9, jobs=1)
        for rule in (policy, policy.tuning["best_baseline"])
    )
    saving = theirs.cost_above(ours).mean / theirs.holding_cost.mean
    assert saving > 0.03
    assert policy.tuning["saving"] == pytest.approx(saving, abs=0.02)


@pytest.mark.parametrize(
    ("network", "kept", "reason"),
    [
        (shop({"service_time": 1, "arrival_rate": 0.5}), "FCFS", "each server has one class"),
        (two_classes(holding_cost=0), "FCFS", "every cost is 0"),
        (two_classes(2), "cmu", '"S" cannot keep up, at a load of 1.4'),
        (two_classes(0, initial=10), "cmu", "no jobs arrive"),
        (two_classes(2, patience=1), None, "needs servers that keep up"),
        (two_classes(setup_time=0, delay=2e4), None, "it needs an effort of"),
        (thrashing(), None, "no plain rule kept up"),
    ],
    ids=["no choice", "no cost", "overload", "backlog", "patience", "long stays", "setups"],
)
def test_every_network_gets_a_rule_and_a_reason(network, kept, reason, tmp_path, monkeypatch):
    monkeypatch.setattr("fluidq.tuning.study._EVENTS_RANGE", (5000, 5000))
    policy = recommended(network)
    assert reason in " ".join(policy.tuning["skipped"])
    if kept is not None:
        assert policy.tuning["kept"] == kept
    assert np.isfinite(policy.tuning["holding_cost"])
    policy.save(tmp_path / "policy.json")
    assert fluidq.load_policy(tmp_path / "policy.json").tuning == policy.tuning


@pytest.mark.parametrize("name", baselines_for(plant()))
def test_a_stored_baseline_is_that_baseline(name, tmp_path):
    network = plant()
    policy = fluidq.Policy.of(unlearned_policy(network))
    vars(policy)["tuned"] = Baseline.of(network, name)
    policy.save(tmp_path / "policy.json")
    stored = fluidq.load_policy(tmp_path / "policy.json")
    ours, theirs = (fluidq.simulate(network, rule, horizon=200, jobs=1) for rule in (stored, name))
    assert not ours.cost_above(theirs).samples.any()
    assert name.removesuffix("+avoid-setups") in stored.rules()
    assert ("does not avoid setups" in stored.rules()) != name.endswith("+avoid-setups")


def test_an_unknown_baseline_in_a_file_is_named(tmp_path):
    recommended(shop({"service_time": 1, "initial": 2})).save(path := tmp_path / "policy.json")
    path.write_text(path.read_text().replace('"baseline": "FCFS"', '"baseline": "FCFX"'))
    with pytest.raises(fluidq.InputError, match='"FCFX" is not a baseline'):
        fluidq.load_policy(path)


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        ("criss-cross", {}, "Give a Network"),
        (two_classes(0), {}, "nothing to simulate"),
        (two_classes(), {"effort": 0}, "effort"),
        (two_classes(), {"horizon": -1}, "horizon"),
        (two_classes(), {"seed": -1}, "seed"),
        (two_classes(), {"jobs": 0}, "jobs"),
    ],
)
def test_bad_input_is_refused(network, options, message):
    with pytest.raises(fluidq.InputError, match=message):
        recommended(network, **options)
