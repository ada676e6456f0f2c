"""Seconds until `pevflow --help` has answered, as the median of several calls.

python benchmarks/help_speed.py [--calls N]
"""

import argparse
import statistics
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

TARGET_S = 0.3


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calls", type=int, default=15)
    calls, pevflow = parser.parse_args().calls, str(Path(sysconfig.get_path("scripts"), "pevflow"))
    for name, command in {
        "python alone": [sys.executable, "-c", ""],
        "pevflow --help": [pevflow, "--help"],
        "pevflow run --help": [pevflow, "run", "--help"],
    }.items():
        print(f"{name}: {statistics.median(seconds(command) for _ in range(calls)):.2f} s")
    print(f"Target: under {TARGET_S} s")


if __name__ == "__main__":
    main()
