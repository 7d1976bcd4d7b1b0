"""The whole of `fluidq recommend`, once compiled: its time, and what its rule saves."""

import json
import resource
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path

from common import header, parser, row, timed

SHOP = Path(__file__).parents[1] / "examples" / "shop.csv"


def run(network: str, *options: str) -> tuple[dict, float, float]:
    """The command's answer, and its seconds by the wall clock and on the processors."""
    before = processor_seconds()
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "fluidq", "recommend", network, "--json", *options]
        line += ["-o", str(Path(folder) / "report.html")]
        done, seconds = timed(lambda: subprocess.run(line, check=True, capture_output=True))
    return json.loads(done.stdout), seconds, processor_seconds() - before


def processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def saving(record: dict, name: str) -> str:
    share = record[name]
    return "it is unstable" if share is None else f"{share:.1%} ± {record[f'{name}_ci95']:.1%}"


def longest_card(cards: str) -> int:
    """A card's lines are indented below its server's name."""
    runs = groupby(cards.splitlines(), key=lambda line: line.startswith(" "))
    return max((len(list(lines)) for is_indented, lines in runs if is_indented), default=0)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("networks", nargs="*", default=[str(SHOP)])
    arguments.add_argument("--seeds", type=int, default=1, help="how many to run")
    arguments.add_argument("--jobs", type=int, help="how many cores to use")
    arguments.add_argument("--objective", default="cost")
    options = arguments.parse_args()
    cores = [] if options.jobs is None else ["--jobs", str(options.jobs)]
    settings = [*cores, "--objective", options.objective]
    header(
        *("Network", "Seed", "Wall clock", "Processor", "Rule"),
        *("Saving over FCFS", "Best plain rule", "Saving over it", "Longest card"),
    )
    for network in options.networks:
        run(network, "--effort", "0.05", *settings)  # compiles whatever this network needs
        for seed in range(options.seeds):
            record, wall, processor = run(network, "--seed", str(seed), *settings)
            row(
                *(Path(network).name, seed, f"{wall:.0f} s", f"{processor:.0f} s", record["kept"]),
                saving(record, "saving_over_fcfs"),
                record["best_baseline"],
                saving(record, "saving"),
                f"{longest_card(record['rules'])} lines",
            )


if __name__ == "__main__":
    main()
