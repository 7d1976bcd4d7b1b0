"""Check the job logs of many random models, with Numba's bounds checks on."""

import argparse
import os
import sys
import tempfile
import traceback
from multiprocessing import Pool
from pathlib import Path

os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def fault_of(seed):
    from simulation.test_mixed_models import check_model

    with tempfile.TemporaryDirectory() as folder:
        try:
            check_model(seed, Path(folder, "log.csv"))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return f"seed {seed}: {place.name}, line {place.lineno}: {error!r:.300}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; by default one a core")
    options, faults = parser.parse_args(), 0
    with Pool(options.jobs) as pool:
        seeds = range(options.first, options.first + options.models)
        for fault in filter(None, pool.imap(fault_of, seeds, chunksize=20)):
            print(fault, flush=True)
            faults += 1
    print(f"{faults} of {options.models:,} models have a fault.")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
