"""Lists the public names, arguments, options and JSON fields of the fluidq that is installed.

At a release, record them with:  python tests/released/surface.py > tests/released/surface.txt
"""

import inspect
import io
import json
import re
import runpy
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import fields, is_dataclass
from pathlib import Path

import fluidq
from fluidq.cli.app import COMMANDS, main
from fluidq.dispatch.baselines import BASELINES
from fluidq.formats.networks import EXAMPLES

POLICY = Path(__file__).parent / "policies" / "cells.json"
# A network with shifts, flexible servers and every key of a shop floor
FLOOR = Path(__file__).parent / "floor.toml"
TABLE = Path(__file__).parents[2] / "examples" / "shop.csv"
RUNS = (
    "check criss-cross",
    "check {floor}",
    "check {table}",
    "convert criss-cross -o {out}.toml",
    "solve criss-cross --state 8,1,15",
    "solve criss-cross --state 8,1,15 --robust --horizon 5",
    "solve {floor} --horizon 24",
    "learn criss-cross -o {out} --samples 200 --test-states 50 --no-cache",
    "learn criss-cross -o {out} --samples 200 --test-states 50 --no-cache --max-rules 3",
    "learn criss-cross -o {out} --samples 200 --test-states 50 --no-cache --accuracy 0.99",
    "decide {policy} --state 8,1,15,2",
    "dispatch {policy} --state 8,1,15,2",
    "evaluate {policy} --starts 3 --test-states 20",
    "evaluate {policy} --starts 3 --test-states 20 --noise 0.1",
    "evaluate {policy} --starts 3 --test-states 20 --review 1",
    "simulate criss-cross --policy cmu --horizon 100",
    "simulate {floor} --policy EDD --horizon 100",
    "tune {policy} -o {out} --effort 0.01",
    "tune {floor} -o {out} --effort 0.01 --horizon 48",
    "recommend {floor} -o {out}.html --effort 0.01 --horizon 48",
)


def surface():
    return [*python_names(), *options(), *json_fields(), *other_names()]


def python_names():
    """A line for each function, class and member, and one for each of their arguments."""
    public = {name: getattr(fluidq, name) for name in fluidq.__all__}
    policy = fluidq.load_policy(POLICY)
    evaluation = fluidq.evaluate(policy, starts=1, test_states=10)
    simulation = fluidq.simulate(policy.network, "cmu", horizon=10)
    results = {
        "answer()": policy.answer([1, 1, 1, 1]),
        "evaluate()": evaluation,
        "evaluate().excess[]": evaluation.excess["policy"],
        "simulate().jobs": simulation.jobs,
        "simulate().products[]": next(iter(simulation.products.values())),
        "Network.floor": policy.network.floor,
        "Network.routing": policy.network.routing,
        "Network.machine_schedules[]": fluidq.load_network(FLOOR).machine_schedules[0],
        "Policy.scores[]": policy.scores[0],
    }
    for name, value in public.items():
        yield from _described(name, value)
    for name, value in (public | {name: type(result) for name, result in results.items()}).items():
        for member in _members(value) if inspect.isclass(value) else ():
            yield from _described(f"{name}.{member}", getattr(value, member, None))


def options():
    for command in COMMANDS:
        listing = _output([command, "--help"]).partition("Options:")[2]
        for line in re.findall(r"^  (-\S.*?)(?:  |$)", listing, re.MULTILINE):
            yield from (f"fluidq {command} {flag}" for flag in re.findall(r"--?[a-z][\w-]*", line))


def json_fields():
    with tempfile.TemporaryDirectory() as folder:
        files = {"out": Path(folder, "out.json"), "policy": POLICY, "floor": FLOOR, "table": TABLE}
        for run in RUNS:
            words = [word.format(**files) for word in run.split()]
            record = json.loads(_output([*words, "--json"]).splitlines()[0])
            yield from (f"fluidq {words[0]} --json: {key}" for key in _keys(record))


def other_names():
    """The examples, the baselines, the job log's columns, and what the exported modules offer."""
    yield from (f"example {name}" for name in EXAMPLES)
    yield from (f"baseline {name}" for name in BASELINES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        fluidq.simulate(fluidq.load_network(FLOOR), "FCFS", horizon=1).write_log(path)
        columns = path.read_text().splitlines()[0].split(",")
        yield from (f"log column {k}: {name}" for k, name in enumerate(columns))
        for policy in "cells", "job-scores":
            path = Path(folder, f"{policy}.py")
            fluidq.load_policy(POLICY.with_stem(policy)).export(path)
            module = runpy.run_path(path)
            for name in module["__all__"]:
                yield from _described(f"export({policy}).{name}", module[name])


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("fluidq")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    names |= {field.name for field in fields(cls)} if is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith(("_", "model_", "set_", "read")))


def _described(name, value):
    """An optional argument ends in "=". One that can be given by position has a second line."""
    yield name
    if callable(value) and value is not fluidq.InputError:
        arguments = (a for a in inspect.signature(value).parameters.values() if a.name != "self")
        for place, argument in enumerate(arguments):
            needed = (
                argument.default is argument.empty and argument.kind is not argument.VAR_KEYWORD
            )
            yield f"{name}({argument.name}{'' if needed else '='})"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"{name}({argument.name} in place {place})"


def _keys(value, path=""):
    if isinstance(value, list):
        yield from _keys(value[0], f"{path}[]") if value else ()
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield (place := f"{path}.{key}".lstrip("."))
            yield from _keys(inner, place)


def _output(words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        assert main(words) == 0, errors.getvalue()
    return out.getvalue()


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
