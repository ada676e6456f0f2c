"""Time of a 100-point sweep of `a13` in the CTM: ten PEV shares by ten sizes of station, `flat` and `congestion`.

python benchmarks/sweep_speed.py [--seeds N] [--jobs N]
"""

import argparse
import os
import tempfile
import time

from pevflow import sweep

TARGET_S = 120
VARY: dict[str, list[float]] = {
    "fleet.pev_share": [n / 100 for n in range(3, 31, 3)],
    "station.plugs": list(range(20, 201, 20)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        results = sweep("a13", VARY, folder, seeds=options.seeds, jobs=options.jobs)
        wall_s, cpu_s = time.perf_counter() - started, sum(os.times()[:4])
    print(f"{len(results.runs)} runs, of which {results.failures} failed, with tables and report")
    print(f"Wall time: {wall_s:.0f} s with {options.jobs} processes (target: under {TARGET_S} s on 2 cores)")
    print(f"CPU time: {cpu_s:.0f} s")


if __name__ == "__main__":
    main()
