"""The CTM's predicted change in road delay against SUMO's, over PEV shares and plugs.

    python benchmarks/effect_grid.py FOLDER a13 i405 lane-drop

The change is that of `congestion` against `flat`, in the mean over seeds that no fit uses. Each run is saved in FOLDER
as it ends, so the same command goes on where it stopped. A scenario may also be a file, such as the one that
`pevflow validate` writes.
"""

import argparse
import hashlib
import itertools
import json
import tempfile
from pathlib import Path

import numpy as np

import pevflow
from pevflow.engines.ctm.plant import run_ctm
from pevflow.engines.sumo.plant import run_sumo
from pevflow.scenario.editing import parse_assignments
from pevflow.scenario.plain import plain
from pevflow.scenario.schema import Scenario
from pevflow.study.metrics.intervals import mean_and_interval

_FIRST_SEED = 101
_TARGET_POINTS = 5


def delay_veh_h(folder: Path, scenario: Scenario, engine: str, policy: str, seed: int) -> float:
    """From the saved run of this very scenario, or from a new one."""
    # Under a flat price the controller's model changes nobody's price, so one SUMO run serves every twin.
    unread = {"name", "description", "notes"} | ({"twin"} if (engine, policy) == ("sumo", "flat") else set())
    digest = hashlib.sha256(scenario.model_dump_json(exclude=unread, exclude_defaults=True).encode()).hexdigest()
    path = folder / f"{engine}-{policy}-{seed}-{digest[:16]}.json"
    if not path.exists():
        with tempfile.TemporaryDirectory() as name:
            run = run_sumo(scenario, policy, seed, Path(name)) if engine == "sumo" else run_ctm(scenario, policy, seed)
        path.with_suffix(".partial").write_text(json.dumps({"road_delay_veh_h": run.road_delay_veh_h}))
        path.with_suffix(".partial").replace(path)
    return float(json.loads(path.read_text())["road_delay_veh_h"])


def change_pct(folder: Path, base: Scenario, priced: Scenario, engine: str, seeds: range) -> tuple[float, float, float]:
    """The change, half its 95% interval, and the delay under `flat` in veh·h."""
    flat = np.array([delay_veh_h(folder, base, engine, "flat", seed) for seed in seeds])
    congestion = np.array([delay_veh_h(folder, priced, engine, "congestion", seed) for seed in seeds])
    mean, (_, high) = mean_and_interval(100 * (congestion - flat) / flat.mean())
    return mean, np.nan if high is None else high - mean, float(flat.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.05, 0.15, 0.3])
    parser.add_argument("--plugs", type=int, nargs="+", default=[40, 200])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument(
        "--one-flat", action="store_true", help="Run `flat` with the first number of plugs only, as few stop under it"
    )
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    seeds = range(_FIRST_SEED, _FIRST_SEED + options.seeds)
    print("| Road | PEVs | Plugs | SUMO, % | CTM, % | Plain CTM, % | Miss, points | Delay in SUMO, CTM, veh·h |")
    print("|---" * 8 + "|")
    for name, share, plugs in itertools.product(options.scenarios, options.shares, options.plugs):
        scenario = pevflow.load_scenario(name, parse_assignments(options.set) | {"fleet.pev_share": share})
        base = scenario.with_values({"station.plugs": options.plugs[0] if options.one_flat else plugs})
        priced = scenario.with_values({"station.plugs": plugs})
        sumo, half, sumo_veh_h = change_pct(options.folder, base, priced, "sumo", seeds)
        model, _, model_veh_h = change_pct(options.folder, base, priced, "ctm", seeds)
        papers, _, _ = change_pct(options.folder, plain(base), plain(priced), "ctm", seeds)
        miss = f"{model - sumo:+.1f}" if abs(model - sumo) <= _TARGET_POINTS else f"**{model - sumo:+.1f}**"
        changes = f"{sumo:+.1f} ± {half:.1f} | {model:+.1f} | {papers:+.1f} | {miss}"
        delays = f"{sumo_veh_h:.0f}, {model_veh_h:.0f}"
        print(f"| `{scenario.name}` | {share:.0%} | {plugs} | {changes} | {delays} |", flush=True)


if __name__ == "__main__":
    main()
