"""SUMO without control, as its loops see it, and the search for a downstream schedule."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pevflow.calibration import drivers
from pevflow.calibration.scores import Simulated
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.settings import RECORD_S
from pevflow.plugin.session import sumo_session
from pevflow.sumo_networks.builder import build_sumo
from pevflow.sumo_networks.geometry import layout_of, segments
from pevflow.sumo_networks.scenario import Scenario
from pevflow.sumo_networks.xmlfiles import element, write_xml

_CATCH_UP_S = 180.0
"""The time in which the search means to make up a difference in the vehicles that have left."""
_CRAWL_KMH = 0.4


@dataclass(frozen=True)
class Target:
    """What should pass the last site in each minute, and whether anything downstream holds it back."""

    outflow_veh_h: Floats
    limited: Flags
    correction_veh_h: Floats
    """What the speed limit must allow beyond the target, as earlier runs have shown."""


@dataclass(frozen=True)
class Replay:
    """Per minute."""

    loops: Simulated
    allowed_veh_h: Floats
    """With a target: the flow for which the speed limit after the last site was set."""


def replay(scenario: Scenario, seed: int, target: Target | None = None) -> Replay:
    """Run from the scenario's beginning to its end, with no PEV stopping.

    With a target, the speed limit after the last site follows it minute by minute. That serves only to find a
    schedule: what is saved, and scored, is frozen and does not react to the traffic.
    """
    minutes = (scenario.time.end_s - scenario.time.begin_s) // RECORD_S
    scenario = scenario.with_values({"fleet.pev_share": 0} | ({"downstream.speed_kmh": None} if target else {}))
    with tempfile.TemporaryDirectory(prefix="pevflow-") as name:
        folder = Path(name)
        config = build_sumo(scenario, folder, seed)
        starting = {segment.start_m: segment for segment in segments(scenario)}
        loops = [
            {"id": f"{site}_{lane}", "lane": f"{starting[at_m].id}_{lane}", "pos": 1, "period": RECORD_S}
            for site, at_m in enumerate(scenario.sites_m)
            for lane in range(starting[at_m].width)
        ]
        lines = [element("inductionLoop", loop | {"file": "loops.xml"}) for loop in loops]
        write_xml(folder / "fit.add.xml", "additional", lines)
        additional = ",".join(str(folder / file) for file in ("road.add.xml", "fit.add.xml"))
        with sumo_session(["-c", str(config), "-a", additional], folder / "sumo.log") as sumo:
            allowed = _run(sumo, scenario, minutes, target)
        return Replay(_read_loops(folder / "loops.xml", scenario, minutes), allowed)


def _run(sumo: Any, scenario: Scenario, minutes: int, target: Target | None) -> Floats:
    last_loops, zone = layout_of(scenario).sites[-1], segments(scenario)[-1].id
    allowed, left, due = np.full(minutes, np.inf), set[str](), 0.0
    for minute in range(minutes):
        if target:
            if target.limited[minute]:
                catching_up = (due - len(left)) * 3600 / _CATCH_UP_S
                wanted = target.outflow_veh_h[minute] + target.correction_veh_h[minute] + catching_up
                allowed[minute] = np.clip(wanted, 0, drivers.open_veh_h(scenario))
            sumo.edge.setMaxSpeed(zone, max(float(drivers.speed_for_kmh(scenario, allowed[minute])), _CRAWL_KMH) / 3.6)
            due += target.outflow_veh_h[minute] * RECORD_S / 3600
        for _ in range(RECORD_S // scenario.game.interval_s):
            sumo.simulationStep(sumo.simulation.getTime() + scenario.game.interval_s)
            left.update(
                vehicle for loop in last_loops for vehicle in sumo.inductionloop.getLastIntervalVehicleIDs(loop)
            )
    return allowed


def _read_loops(path: Path, scenario: Scenario, minutes: int) -> Simulated:
    """Speed is the arithmetic mean, as real loops report it. Where nothing passed, the last speed stands."""
    counts, speeds = np.zeros((2, minutes + 1, scenario.cells + 1))
    for interval in ElementTree.parse(path).getroot():
        at = (
            int(float(interval.attrib["begin"]) - scenario.time.begin_s) // RECORD_S,
            int(interval.attrib["id"].split("_")[0]),
        )
        counts[at] += float(interval.attrib["nVehContrib"])
        speeds[at] += float(interval.attrib["nVehContrib"]) * 3.6 * float(interval.attrib["speed"])
    speed_kmh = np.full(counts.shape, scenario.road.free_speed_kmh[0])
    for minute in range(minutes):
        speed_kmh[minute] = np.where(
            counts[minute], speeds[minute] / np.maximum(counts[minute], 1), speed_kmh[minute - 1]
        )
    return Simulated(counts[:minutes] * 3600 / RECORD_S, speed_kmh[:minutes])


def per_interval(loops: Simulated, interval_s: int, rows: int) -> Simulated:
    """Minutes joined into `rows` of the data's intervals, each vehicle counting once in the speed."""
    per_row = interval_s // RECORD_S
    picked = np.minimum(np.arange(rows * per_row), len(loops.flow_veh_h) - 1).reshape(rows, per_row)
    flow = loops.flow_veh_h[picked]
    return Simulated(flow.mean(axis=1), np.average(loops.speed_kmh[picked], axis=1, weights=flow + 1e-9))
