import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fluidq

VERSION_1 = Path(__file__).parent / "version-1-cells.json"
VERSION_1_TUNED = VERSION_1.with_name("version-1-indices.json")


@pytest.fixture
def contents():
    return json.loads(VERSION_1.read_text())


def load(tmp_path, contents):
    path = tmp_path / "policy.json"
    path.write_text(json.dumps(contents))
    return fluidq.load_policy(path)


def test_version_1_still_loads_and_decides():
    policy = fluidq.load_policy(VERSION_1)
    effort = policy.decide([[6.1, 1, 1], [5.9, 1, 1], [9, 1, 0]])
    assert effort == pytest.approx(np.array([[1, 0, 1], [0, 1, 1], [1, 0, 0.75]]))
    assert policy.accuracy == 1
    assert policy.learning["method"] == "guided"


def test_a_tuned_version_1_with_indices_still_decides_and_dispatches():
    policy, states = (
        fluidq.load_policy(VERSION_1_TUNED),
        [[3, 1, 4, 1, 5, 9], [900, 0, 40, 0, 0, 70]],
    )
    assert policy.decide(states).tolist() == [[0, 0, 1, 0, 0, 1], [1, 0, 0, 0, 0, 1]]
    assert policy.dispatch(states).tolist() == [[0, 1, 0, 0, 0, 1], [1, 0, 0, 0, 0, 1]]


@pytest.mark.parametrize("path", [VERSION_1, VERSION_1_TUNED], ids=lambda path: path.stem)
def test_saving_loses_nothing(tmp_path, path):
    contents = json.loads(path.read_text())
    fluidq.load_policy(path).save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert {key: again[key] for key in contents} == contents | {"written_by": again["written_by"]}


def test_a_newer_file_is_refused_before_its_contents_are_judged(tmp_path):
    with pytest.raises(fluidq.InputError, match=r"policy\.json: .*99, newer .* Upgrade"):
        load(tmp_path, {"format_version": 99, "anything": []})


@pytest.mark.parametrize("other", [[], {"classes": []}, 3])
def test_other_json_is_not_a_policy(tmp_path, other):
    with pytest.raises(fluidq.InputError, match="not a policy file"):
        load(tmp_path, other)


def replaced(contents, path, value):
    changed = place = copy.deepcopy(contents)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return changed


TREE = ("decider", "parts", 0, "trees", 0)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("decider", "kind"), "os.system", 'kind "os.system" is not one of'),
        ((*TREE, "controls", 0), [1, 1], 'more machines than server "S1"'),
        ((*TREE, "controls", 0), [1], "one effort for each"),
        ((*TREE, "controls", 0, 0), -1, r"controls\[0\]\[0\]"),
        ((*TREE, "classes"), [0, 2], "exactly one tree"),
        ((*TREE, "nodes", 0, "left"), 0, r"trees\[0\]: node 0"),
        (("decider", "parts", 0, "cells"), [[0, 1]], "listed twice"),
        (("decider", "parts", 0, "cells"), [[3]], "from 0 to 2"),
        (("decider", "parts", 0, "cells"), None, "only part"),
        (("scores", 0, "accuracy"), 1.5, r"scores\[0\]\.accuracy"),
        (("network", "classes", 0, "arrival_rate"), 9, "overloaded"),
    ],
)
def test_damage_is_named(tmp_path, contents, path, value, cause):
    with pytest.raises(fluidq.InputError, match=f"policy.json: .* damaged: .*{cause}"):
        load(tmp_path, replaced(contents, path, value))


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def test_any_wrong_value_is_refused_or_harmless(tmp_path, contents):
    refused = 0
    for path in places(contents):
        for value in None, -1, 10**400, float("nan"), "x", [], {}, [[]]:
            try:
                policy = load(tmp_path, replaced(contents, path, value))
            except fluidq.InputError:
                refused += 1
                continue
            assert policy.rules()
            assert policy.answer([1, 2, 3]).effort[:2].sum() <= 1 + 1e-9
            policy.save(tmp_path / "again.json")
    assert refused > 500


def test_the_public_functions_and_their_policies_can_go_to_another_process():
    for function in fluidq.learn, fluidq.tune:
        assert pickle.loads(pickle.dumps(function)) is function
    policy = fluidq.load_policy(VERSION_1)
    assert pickle.loads(pickle.dumps(policy)).rules() == policy.rules()
