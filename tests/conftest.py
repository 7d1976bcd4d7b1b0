import json
import re
from typing import NamedTuple

import pytest

from fluidq.cli.app import main

# Whether a command says this depends on which tests ran before it.
COMPILING = re.compile(r"^(Compiling for this machine|Still compiling).*\n", re.MULTILINE)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        """Standard output as lines of strict JSON."""
        return [json.loads(line, parse_constant=_refuse) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return Result(status, out, COMPILING.sub("", err))

    return run
