"""The tables of docs/case-study.md: pricing, ramp metering and both, on the built-in real roads.

python benchmarks/case_study.py OUT [ROAD]... [--seeds N] [--engine both] [--jobs N]

A road whose runs are in OUT already is not run again.
"""

import argparse
from pathlib import Path
from typing import Any

import pevflow
from pevflow.engines.ctm.plant import run_ctm
from pevflow.report.page import number
from pevflow.study.metrics.run_metrics import measure
from pevflow.study.run.variants import fitted_sets

POLICIES = ("congestion", "flat", "alinea", "congestion+alinea")
CHANGES = {"station_time_veh_h": "At the station, veh·h", "net_benefit_eur": "Net benefit, EUR"}


def with_interval(mean: float | None, ci95: list[float | None], form: str) -> str:
    return number(mean, form) + ("" if ci95[0] is None else " ({} to {})".format(*(number(end, form) for end in ci95)))


def row(effect: dict[str, Any]) -> str:
    cells = [f"`{effect['policy']}`", effect["engine"].upper()]
    cells.append(with_interval(effect["road_delay_change_pct"], effect["ci95"], "+.1f"))
    cells += [with_interval(effect["changes"][key]["mean"], effect["changes"][key]["ci95"], "+,.0f") for key in CHANGES]
    return f"| {' | '.join(cells)} |"


def section(results: pevflow.Results) -> str:
    head = f"| Against `flat` | Engine | Road delay, % | {' | '.join(CHANGES.values())} |"
    effects = [effect for effect in results.summary["effects"] if effect["baseline"] == "flat"]
    rows = map(row, sorted(effects, key=lambda effect: POLICIES.index(effect["policy"])))
    return "\n".join([f"## {results.scenario.name}", "", head, "|---" * 5 + "|", *rows, "", results.verdict, ""])


def under_doubt(scenario: pevflow.Scenario) -> str:
    """Each change's range over the fit's parameter sets, in the CTM on seed 1."""
    keys = ("road_delay_veh_h", "total_time_veh_h", "net_benefit_eur", "net_benefit_less_charging_eur")
    sets = [
        {policy: measure(one, run_ctm(one, policy, 1))[0] for policy in ("flat", "congestion", "alinea")}
        for *_, one in fitted_sets(scenario)
    ]
    changes = {
        f"{policy}, {key}": [runs[policy][key] - runs["flat"][key] for runs in sets]
        for policy in ("congestion", "alinea")
        for key in keys
    }
    return "\n".join(f"{name}: {min(found):+,.0f} to {max(found):+,.0f}" for name, found in changes.items() if found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("roads", nargs="*", default=["a13", "i405"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--engine", default="both")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    for road in given.roads:
        folder = given.out / Path(road).stem
        if not (folder / "report.html").exists():
            options = {"engine": given.engine, "seeds": given.seeds, "jobs": given.jobs}
            pevflow.run(road, folder, policies=POLICIES, tables_only=True, overwrite=True, **options)
        results = pevflow.Results(folder)
        print(section(results), under_doubt(results.scenario), sep="\n", flush=True)


if __name__ == "__main__":
    main()
