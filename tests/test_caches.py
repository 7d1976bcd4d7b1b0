import json
import os
import subprocess
import sys
import types
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest

import fluidq
from fluidq.support import compiled, digests
from fluidq.support.interpreter import interpreting

SOURCE = """
from fluidq.support.compiled import kernel, routine

@routine
def scaled(x):
    return x * FACTOR + TABLE[1] + limits.MOST

@kernel
def total(pair):
    return scaled(pair.a) - sum([OFFSET[0] * k for k in range(2)])

def unrelated():
    return UNUSED
"""
PAIR = namedtuple("Pair", "a b")(1.0, 100.0)


def define(source=SOURCE, most=0.0, **constants):
    """The kernel, as a new process would define it."""
    module, limits = types.ModuleType("kernels_under_test"), types.ModuleType("limits")
    limits.MOST = most
    usual = {"FACTOR": 2.0, "TABLE": np.zeros(2), "OFFSET": (0.0,), "UNUSED": 1, "limits": limits}
    vars(module).update(usual | constants)
    sys.modules[module.__name__] = module
    exec(source, vars(module))
    return module.total


def run(kernel, pair=PAIR):
    """The result, and whether it had to be compiled."""
    return kernel(pair), bool(kernel.stats.cache_misses)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "fluidq" / "kernels"


def test_a_kernel_is_compiled_again_only_after_a_change_that_it_can_see(cache):
    assert run(define()) == (2, True)
    assert run(define()) == (2, False)
    assert run(define("# A remark\n" + SOURCE.replace("return UNUSED", "pass"))) == (2, False)
    assert run(define(UNUSED=2)) == (2, False)
    assert run(define(FACTOR=3.0)) == (3, True)


@pytest.mark.parametrize(
    "change",
    [
        {"FACTOR": 2},
        {"TABLE": np.array([0, 1e-300])},
        {"OFFSET": (1.0,)},
        {"most": 1.0},
        {"source": SOURCE.replace("x * FACTOR", "x / FACTOR")},
        {"source": SOURCE.replace("range(2)", "range(3)")},
        {"source": SOURCE.replace("pair.a", "pair.b")},
        {"source": SOURCE.replace("@routine", "@kernel")},
    ],
)
def test_the_digest_sees(change):
    assert digests.code_digest(define(**change)) != digests.code_digest(define())


def test_the_digest_sees_the_order_of_an_arguments_fields():
    swapped = namedtuple("Pair", "b a")(1.0, 100.0)
    one, other = (digests.code_digest(numba.typeof((pair, 1))) for pair in (PAIR, swapped))
    assert one != other


def test_a_damaged_file_is_compiled_again_and_mended(cache):
    pair = np.rec.fromrecords([(1.0,)], names="a")[0]
    run(define(), pair)
    (file,) = cache.iterdir()
    whole = file.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"\n") + 500] ^= 1
    for damaged in b"", whole[: len(whole) // 2], flipped:
        file.write_bytes(damaged)
        assert run(define(), pair) == (2, True)
    assert run(define(), pair) == (2, False)


def test_kernels_run_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert run(define()) == (2, True)

    def homeless(path):
        raise RuntimeError("Could not determine home directory.")

    for name in "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(Path, "expanduser", homeless)
    assert compiled.cache_home() is None
    assert run(define()) == (2, True)


def test_a_kernel_is_interpreted_only_if_asked_and_not_yet_compiled(cache):
    kernel = define()
    with interpreting() as uncompiled:
        assert run(kernel) == (2, False)
    assert uncompiled == {kernel}
    assert run(kernel) == (2, True)
    with interpreting() as uncompiled:
        assert run(define()) == (2, False)
    assert not uncompiled


def test_a_small_first_solve_compiles_nothing_and_gives_the_same_plan(tmp_path, cli):
    command = "solve", "criss-cross", "--state", "8,1,15", "--robust", "--json"
    source, cache = str(Path(fluidq.__file__).parents[1]), tmp_path / "cache"
    environment = os.environ | {"PYTHONPATH": source, "NUMBA_CACHE_DIR": str(cache)}
    line = [sys.executable, "-m", "fluidq", *command]
    first = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert first.returncode == 0, first.stderr
    assert not cache.exists()
    assert cli(*command, "--gap", 0).records == [json.loads(first.stdout)]


def test_a_sources_digest_follows_its_imports_and_no_others(tmp_path, monkeypatch):
    files = {
        "__init__": "",
        "reader": "from shop.inner import (\n    planes,  # a remark (a)\n    last,\n)\n",
        "inner/__init__": "",
        "inner/planes": "def later():\n    import os, shop.limits as limits\n",
        "inner/last": "",
        "limits": "from shop.reader import name\n",
        "command": "from shop import reader\n",
    }
    paths = {name: tmp_path / "shop" / f"{name}.py" for name in files}
    for name, path in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(files[name])
    monkeypatch.setitem(sys.modules, "shop", types.SimpleNamespace(__file__=paths["__init__"]))

    def digest():
        return digests.source_digest.__wrapped__("shop.reader")

    for name in "inner/planes", "inner/last", "limits", "command":
        before = digest()
        paths[name].write_text(files[name] + "MOST = 2\n")
        assert (digest() != before) == (name != "command"), name


INTERPRETED = """
import json, fluidq, numpy as np
from fluidq.tuning.lockstep.evaluator import LockstepEvaluator
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.lockstep.lanes import LANES
network = fluidq.load_network("criss-cross")
policy = fluidq.learn(network, "interior", samples=150, test_states=10, jobs=1)
rule = fluidq.simulate(network, "c-mu", horizon=100, replications=2)
features = FeatureSet.along_routes(network)
weights = np.random.default_rng(0).normal(size=(LANES, len(features.owner)))
print(json.dumps([
    *LockstepEvaluator(features, True).run(weights, np.zeros(3), 100, 0)[0],
    fluidq.solve(network, [8, 1, 15]).cost,
    fluidq.solve(fluidq.load_network("mini-fab"), horizon=48).cost,
    *policy.decide([[8, 1, 15], [8, 1, 1]]).ravel(),
    rule.holding_cost.mean,
]))
"""


def test_plain_python_gives_the_answers_of_compiled_code(capsys):
    source = str(Path(fluidq.__file__).parents[1])
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": source}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", INTERPRETED]
    plain = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert plain.returncode == 0, plain.stderr
    exec(INTERPRETED, {})
    assert json.loads(plain.stdout) == pytest.approx(json.loads(capsys.readouterr().out), rel=1e-9)
