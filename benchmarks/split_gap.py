"""Why the plain CTM and SUMO differ on the effect of `congestion`: the CTM again, with one cause added at a time.

python benchmarks/split_gap.py RESULTS, a folder from `pevflow run` with `flat` and `congestion` in both engines.
"""

import sys
from dataclasses import replace

import numpy as np

import pevflow
from pevflow.controller import ctm
from pevflow.controller.lane_changing import StopEffects
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view

_DRAIN_MIN = 120
_POLICIES = ("flat", "congestion")


def delay_veh_h(results: pevflow.Results, effects: StopEffects, engine: str, policy: str, seed: int) -> float:
    """Of the CTM with these effects, given the stops of that run."""
    scenario, flows = results.scenario, results.table("station_flows", engine, policy, seed)
    road = replace(ctm_view.road_of(scenario), stops=effects, unfilled_share=0.0)
    inputs = ctm_view.inputs_of(scenario, RECORD_S, flows["time_s"].nunique() + _DRAIN_MIN)
    for index, station in enumerate(scenario.station):
        own = flows[flows["station"] == index]
        ways = (ctm.TO_STATION, "r2s_veh_h", 0), (ctm.FROM_STATION, "s2r_veh_h", station.length_m)
        for row, column, along_m in ways:
            inputs.sides[: len(own), row, ctm_view.cell_at(scenario, station.position_m + along_m)] += own[column]
    trace = ctm.simulate(road, road.state(), inputs, RECORD_S)
    return float(ctm.delay_veh_h(road, trace, RECORD_S, ctm_view.free_speeds_kmh(scenario)).sum())


def main(results: pevflow.Results) -> None:
    measured, runs = ctm_view.road_of(results.scenario).stops, results.runs
    seeds = sorted(set(runs[(runs["engine"] == "sumo") & (runs["policy"] == "congestion")]["seed"]))
    gaps = StopEffects(measured.gap_share, end_gap_share=measured.end_gap_share)
    cases = {
        "Plain CTM, given the stops of the CTM's drivers": (StopEffects(), "ctm"),
        "Plain CTM, given the stops that SUMO counted": (StopEffects(), "sumo"),
        "The same with the places that stay empty": (gaps, "sumo"),
        "The same with the losses at the exit and the merge": (measured, "sumo"),
    }
    delays = {
        name: [np.mean([delay_veh_h(results, *case, policy, seed) for seed in seeds]) for policy in _POLICIES]
        for name, case in cases.items()
    }
    sumo = runs[runs["engine"] == "sumo"].groupby("policy")["road_delay_veh_h"].mean()
    for name, (flat, priced) in (delays | {"SUMO": [sumo[policy] for policy in _POLICIES]}).items():
        print(f"| {name} | {100 * (priced / flat - 1):+.1f}% | {priced - flat:+.0f} veh·h |")


if __name__ == "__main__":
    main(pevflow.Results(sys.argv[1]))
