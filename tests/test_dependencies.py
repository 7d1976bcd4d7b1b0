import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
DISTRIBUTIONS = {"sklearn": "scikit-learn", "pydantic_core": "pydantic-core"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_the_source_imports_just_what_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["cp-sat"] + extras["dask"] + extras["frames"]
    declared = {re.match(r"[\w-]+(?=>=)", requirement)[0] for requirement in requirements}
    modules = {name for path in (ROOT / "src").rglob("*.py") for name in imported(path)}
    outside = modules - {"fluidq", *sys.stdlib_module_names}
    assert {DISTRIBUTIONS.get(name, name) for name in outside} == declared
