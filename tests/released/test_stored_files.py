"""What each format version wrote opens whole, and its policies keep their decisions.

Commit 066243a wrote `network` and the policies of format 1. Commit b728f0f wrote `floor` and those
of format 2.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import fluidq
from fluidq.tuning.outcome import Outcome

HERE = Path(__file__).parent
POLICIES = sorted(path for path in (HERE / "policies").iterdir() if len(path.suffixes) == 1)


@pytest.mark.parametrize("path", POLICIES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*outside the learned region")
def test_a_stored_policy_keeps_its_decisions(path):
    policy = fluidq.load_policy(path)
    then = json.loads(path.with_suffix(".decisions.json").read_text())
    states = then["states"]
    assert policy.decide(states) == pytest.approx(np.array(then["effort"]), abs=1e-12)
    assert policy.dispatch(states).tolist() == then["machines"]
    assert policy.dispatch(states, then["busy"]).tolist() == then["machines_when_busy"]


@pytest.mark.parametrize("path", POLICIES, ids=lambda path: path.stem)
def test_a_stored_policy_loses_nothing_when_saved_again(path, tmp_path):
    fluidq.load_policy(path).save(tmp_path / "again.json")
    then, now = (json.loads(file.read_text()) for file in (path, tmp_path / "again.json"))
    assert now == then | {"written_by": now["written_by"]}


@pytest.mark.parametrize("name", ["network.toml", "network.json", "floor.toml", "floor.json"])
def test_a_stored_network_opens_whole(name):
    stored = json.loads((HERE / name).with_suffix(".json").read_text())
    assert fluidq.load_network(HERE / name).to_dict() == stored


def test_a_stored_policy_still_avoids_setups():
    """The release simulated this cost, with these random numbers."""
    policy = fluidq.load_policy(HERE / "policies" / "recommended-setups.json")
    result = fluidq.simulate(policy.network, policy, horizon=500, replications=2)
    assert result.holding_cost.mean == pytest.approx(23.30163356602096)
    assert "avoids setups" in policy.rules()


@pytest.mark.parametrize("path", POLICIES, ids=lambda path: path.stem)
def test_a_stored_policy_s_test_can_still_be_judged(path):
    tuning = fluidq.load_policy(path).tuning
    if "results" in tuning:
        outcome = Outcome.model_validate(tuning)
        assert outcome.subject.value == tuning["results"][0]["holding_cost"]
        assert outcome.verdict.winner is not None
