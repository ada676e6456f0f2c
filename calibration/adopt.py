"""The CTM for a user's own SUMO scenario, from one run of it without control."""

import tempfile
from pathlib import Path

import numpy as np

from pevflow.calibration.counts import Counter, Counts, without_drift
from pevflow.calibration.progress import progress_bar
from pevflow.calibration.scores import block_means
from pevflow.calibration.search import diagram_keys
from pevflow.calibration.twin import fit_to_counts, free_speeds_kmh, queued_cells, queued_sites
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.settings import RECORD_S
from pevflow.plugin.session import sumo_session
from pevflow.sumo_networks import macro
from pevflow.sumo_networks.builder import build_sumo
from pevflow.sumo_networks.profiles import Profile
from pevflow.sumo_networks.scenario import Ramp, Scenario

_SEED = 3001
"""Far from those that runs use, so that the two engines are compared on traffic which the fit has not seen."""
_AFTER_END_MIN = 5
_RAMP_STEP_MIN = 5


def adopt_sumo(scenario: Scenario, progress: bool = True) -> Scenario:
    """A draft of an attached scenario, with the diagram, demand, ramp flows and supply that a run of it shows."""
    counts, begin_s = _count(scenario, progress), scenario.time.begin_s
    draft = macro.road_of(scenario, scenario.road)
    free_kmh = np.round(_unhindered_kmh(free_speeds_kmh(draft, counts), draft.free_speed_kmh), 1)
    jam = np.maximum(draft.jam_density_veh_km, 1.5 * draft.capacity_veh_h / free_kmh)
    ramps = [_with_flows(scenario, ramp, counts).model_dump() for ramp in scenario.ramps]
    scenario = scenario.with_values(
        {"road.free_speed_kmh": free_kmh.tolist(), "road.jam_density_veh_km": jam.tolist(), "ramps": ramps}
    )
    arriving = Profile.of(begin_s, RECORD_S, counts.flow_veh_h[:, 0], 3)
    setting_off = arriving.means(begin_s + macro.approach_s(scenario), RECORD_S, len(arriving.values))
    scenario = scenario.with_values({"demand.flow_veh_h": Profile.of(begin_s, RECORD_S, setting_off)})
    road, supply = fit_to_counts(scenario, counts)
    values = {f"road.{key}": value for key, value in diagram_keys(road).items()}
    notes = [*scenario.notes, *_notes(scenario, queued_sites(road, without_drift(counts, road)))]
    return scenario.with_values(values | {"downstream.supply_veh_h": supply, "notes": notes, "twin": None})


def _count(scenario: Scenario, progress: bool) -> Counts:
    minutes = (scenario.time.end_s - scenario.time.begin_s) // RECORD_S + _AFTER_END_MIN
    with tempfile.TemporaryDirectory(prefix="pevflow-") as name, progress_bar("Fitting the CTM", progress) as show:
        config = build_sumo(scenario, Path(name, "sumo"), _SEED)
        with sumo_session(["-c", str(config)], Path(name, "sumo.log")) as connection:
            counter = Counter(scenario, connection)
            for minute in range(minutes):
                show(minute / minutes, "running SUMO without control")
                counter.run_minute()
    return counter.counts()


def _unhindered_kmh(seen_kmh: Floats, limit_kmh: Floats) -> Floats:
    """Loops at a merge or a signal never see free flow. Such cells take it from others, scaled to their limit."""
    elsewhere_kmh = (seen_kmh * np.minimum(limit_kmh[:, None] / limit_kmh, 1)).max(axis=1)
    return np.asarray(np.maximum(seen_kmh, 0.97 * elsewhere_kmh))


def _with_flows(scenario: Scenario, ramp: Ramp, counts: Counts) -> Ramp:
    """Ramps of one kind in one cell share its flow."""
    cell, joins = macro.cell_at(scenario, ramp.position_m), ramp.share is None
    alike = sum((macro.cell_at(scenario, r.position_m), r.share is None) == (cell, joins) for r in scenario.ramps)
    flow = block_means(counts.sides_veh_h[:, 0 if joins else 1, cell], _RAMP_STEP_MIN)
    begin_s, step_s = scenario.time.begin_s, _RAMP_STEP_MIN * RECORD_S
    if joins:
        return ramp.model_copy(update={"flow_veh_h": Profile.of(begin_s, step_s, np.minimum(flow / alike, 6000))})
    staying = 1 - flow / np.maximum(flow + block_means(counts.flow_veh_h[:, cell + 1], _RAMP_STEP_MIN), 1)
    share = np.minimum(1 - staying ** (1 / alike), 0.9)
    return ramp.model_copy(update={"share": Profile.of(begin_s, step_s, share, 4)})


def _notes(scenario: Scenario, queued: Flags) -> list[str]:
    notes = []
    never = np.flatnonzero(~queued_cells(queued))
    if never.size:
        cells = "any cell" if never.size == scenario.cells else f"cells {', '.join(map(str, never))}"
        notes.append(f"No queue formed in {cells}, so capacity and jam density there are not identified, but assumed.")
    if minutes := np.count_nonzero(queued[:, 0]):
        notes.append(
            f"The queue passed the first site for {minutes} minutes. The CTM takes the flow there as the demand, so it "
            "leaves out the delay before the stretch. An earlier --from-edge would take it in."
        )
    return notes
