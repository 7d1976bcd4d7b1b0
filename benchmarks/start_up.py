"""How long each command takes on a small network: with nothing compiled, and then again.

With --earlier, another version of fluidq makes each first run too. All times are processor time.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from common import NETWORKS, header, parser, row

LARGER = NETWORKS.resolve() / "reentrant-33.toml"
COMMANDS = {
    "help": "--help",
    "check": "check criss-cross",
    "solve": "solve criss-cross --state 8,1,15",
    "solve-larger": f"solve {shlex.quote(str(LARGER))} --state " + ",".join(["1"] * 99),
    "learn": "learn criss-cross --no-cache -o policy.json",
    "decide": "decide policy.json --state 8,1,15",
    "simulate": "simulate criss-cross --policy policy.json --horizon 100",
    "recommend": "recommend criss-cross",
}


def seconds(command: str, folder: str, environment: dict[str, str]) -> float:
    line, before = [sys.executable, "-m", "fluidq", *shlex.split(command)], os.times()
    subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def runs(command: str, folder: str, count: int, **settings: str) -> list[float]:
    """The times of runs that share a new cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache} | settings
        return [seconds(command, folder, environment) for _ in range(count)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--earlier", metavar="FOLDER", help="another version's src folder")
    arguments.add_argument("--only", nargs="+", choices=COMMANDS, default=[*COMMANDS])
    arguments.add_argument("--later", type=int, default=3, help="the runs after the first")
    options = arguments.parse_args()
    header("Command", "First run", "Later runs", "The earlier version's first")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            first, *later = runs(COMMANDS[name], folder, 1 + options.later)
            cells = [name, f"{first:.1f} s", f"{median(later):.2f} s"]
            if options.earlier:
                source = str(Path(options.earlier).resolve())
                cells.append(f"{runs(COMMANDS[name], folder, 1, PYTHONPATH=source)[0]:.1f} s")
            row(*cells)


if __name__ == "__main__":
    main()
