"""Fit a built-in road to its detector data, and write it to src/pevflow/scenario/roads.

    python benchmarks/built_in_roads.py a13 DATA WORK

DATA has the folders ndw/ and i405/ that docs/built-in-roads.md describes. WORK keeps the CTM's fit and SUMO's runs,
and a second call goes on from them.
"""

import argparse
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import pevflow
from pevflow.calibration.ctm.fit import corrected_counts
from pevflow.calibration.data.observed import matching_sites, series_of
from pevflow.calibration.readers import ReadOptions, read_detectors
from pevflow.calibration.sumo.fit import fit_sumo
from pevflow.calibration.sumo.trials import Trials
from pevflow.scenario import ctm_view
from pevflow.scenario.reading import BUILT_IN
from pevflow.scenario.schema import Scenario
from pevflow.scenario.writing import save_scenario
from pevflow.study.fit.scoring import ScoredDay
from pevflow.support.workers import open_workers

REAL_LOOPS = {"loops.mean_speed": "arithmetic", "loops.occupancy": False, "loops.ramps": False}
I405_SITES = ("1201453", "1201481", "1214080", "1201510", "1221434", "1201541", "1209243", "1221470", "1221482")


@dataclass(frozen=True)
class Road:
    files: list[str]
    calibrating: dict[str, Any]
    values: dict[str, object]
    runs: int
    on_ramps_m: dict[int, float] = field(default_factory=dict)
    """By cell. Counts do not show where in its cell a ramp lies, so it is put clear of the station."""
    off_ramps_m: dict[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


ROADS = {
    "a13": Road(
        ["ndw/a13-south-2022-06-21.csv"],
        {"first_site": "11.9", "last_site": "15.5", "begin": "15:00", "end": "19:00"},
        {
            "description": "The A13 southbound, hm 11.9 to 15.5, on 2022-06-21. Fitted to measurements by "
            "Rijkswaterstaat, published as open data by NDW.",
            "station.position_m": 150,
            "station.length_m": 400,
            "loops.bias": 0.03,
        },
        runs=24,
        on_ramps_m={2: 960},
        notes=(
            "SUMO's right lane carries less of the flow than the real one. Places that stopping cars free there often "
            "stay empty, so SUMO may understate the relief.",
        ),
    ),
    "i405": Road(
        [f"i405/2019-04-{day:02}.csv" for day in (1, 2, 3, 4, 5, 8, 9)],
        {"begin": "12:00", "end": "20:30", "options": ReadOptions(sites=I405_SITES)},
        {
            "description": "The I-405 northbound at Irvine, km 14.9 to 23.1, as its afternoon jam forms. Fitted to "
            "measurements by Caltrans (PeMS) from 2019-04-01 to 09.",
            "time": {"begin": "13:15", "end": "15:00"},
            "road.lanes": [5, 5, 6, 6, 6, 6, 6, 6],
            "station.position_m": 20,
            "station.length_m": 400,
            "loops.period_s": 300,
            "loops.bias": 0.07,
        },
        runs=8,
        on_ramps_m={0: 85, 1: 690, 2: 1400},
        off_ramps_m={6: 4950},
        notes=(
            "The real jam lasts until about 19:30. Here traffic stops arriving at 15:00 and the queue drains, which "
            "flatters a stop that ends after then. The CTM is fitted from 12:00 to 20:30, and SUMO to this period.",
            "On days that it was not fitted to, the real jam came earlier, and SUMO missed the speeds by more than one "
            "constant speed did. Results hold for this one day.",
        ),
    ),
}


def drafted(name: str, files: list[Path], work: Path) -> tuple[Scenario, str]:
    """The CTM's fit with the road's own choices, and the day whose traffic it has."""
    road, folder = ROADS[name], work / "ctm"
    if not (folder / "fit.json").exists():
        pevflow.calibrate(files, folder, name=name, ctm_only=True, progress=False, **road.calibrating)
    scenario = pevflow.load_scenario(folder)
    values = REAL_LOOPS | road.values
    for i, ramp in enumerate(scenario.ramps):
        places_m = road.on_ramps_m if ramp.flow_veh_h else road.off_ramps_m
        values[f"ramps.{i}.position_m"] = places_m.get(ctm_view.cell_at(scenario, ramp.position_m), ramp.position_m)
    values["notes"] = [*road.notes, *(note for note in scenario.notes if not note.startswith("SUMO is not fitted"))]
    return scenario.with_values(values), json.loads((folder / "fit.json").read_text(encoding="utf-8"))["day"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=ROADS)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--runs", type=int, help="of SUMO; by default as many as the shipped road had")
    arguments = parser.parse_args()
    road, work = ROADS[arguments.name], arguments.work / arguments.name
    files = [arguments.data / file for file in road.files]
    (scenario, day), data = drafted(arguments.name, files, work), read_detectors(files)
    series = matching_sites(series_of(data), scenario.road.sites, scenario.sites_m)
    observed = series.during(pd.Timestamp(day).date(), scenario.time.begin_s, scenario.time.end_s)
    with open_workers(arguments.jobs) as workers:
        trials = Trials(workers, work / "search", lambda *_: None, math.inf, arguments.runs or road.runs)
        sumo = fit_sumo(scenario, corrected_counts(scenario, observed), trials, data)
    save_scenario(sumo.scenario, BUILT_IN / f"{arguments.name}.toml")
    print(json.dumps(ScoredDay(sumo.scenario, observed, sumo).scores | {"micro": sumo.micro}, indent=1))


if __name__ == "__main__":
    main()
