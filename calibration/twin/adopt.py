"""The CTM for a user's own SUMO scenario, from a run without control and a few with fixed stops."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation

from pevflow.calibration.scores import block_means
from pevflow.calibration.sumo.counts import Counter, Counts, without_drift
from pevflow.calibration.twin.first_guess import free_speeds_kmh, queued_cells, queued_sites
from pevflow.calibration.twin.fit import fit_to_counts
from pevflow.calibration.twin.inner_trips import in_cells_veh, inner_flows_veh_h, with_inner_flows, with_inner_trips
from pevflow.calibration.twin.search import diagram_keys
from pevflow.calibration.twin.stops import with_stop_effects
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.settings import RECORD_S
from pevflow.plugin.queues import waiting_outside_veh
from pevflow.plugin.session import sumo_session
from pevflow.scenario import ctm_view
from pevflow.scenario.profiles import Profile
from pevflow.scenario.road import Ramp
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.builder import build_sumo
from pevflow.sumo_networks.layouts import layout_of
from pevflow.support.progress import progress_bar

_SEED = 3001
"""Far from those that runs use, so that the two engines are compared on traffic which the fit has not seen."""
_ADVICE = "To shorten it, stop with Ctrl-C and take a part of the time with --begin and --end."
_AFTER_END_MIN = 5
_RAMP_STEP_MIN = 5
_MOST_VEH_H, _MOST_RAMP_VEH_H = 30_000, 6000
_SAME_QUEUE_MIN = 3
"""A site counts as queued for this long before and after, since stop-and-go traffic is fast between its waves."""
_NEAR_SITES = 3
"""A queue this near keeps vehicles out though the first site is fast: SUMO may insert them only at full speed."""
_QUEUE_VEH, _UNEXPLAINED_VEH = 10, 50


def adopt_sumo(scenario: Scenario, progress: bool = True) -> Scenario:
    """A draft of an attached scenario, with the diagram, demand, ramp flows and supply that a run of it shows."""
    (counted, waiting_veh, true_veh), begin_s = _count(scenario, progress), scenario.time.begin_s
    inner_veh_h = inner_flows_veh_h(counted, true_veh)
    counts = with_inner_flows(counted, inner_veh_h)
    draft = ctm_view.road_of(scenario, scenario.road)
    free_kmh = np.round(_unhindered_kmh(free_speeds_kmh(draft, counts), draft.free_speed_kmh), 1)
    jam = np.maximum(draft.jam_density_veh_km, 1.5 * draft.capacity_veh_h / free_kmh)
    seen = replace(draft, free_speed_kmh=free_kmh)
    queued = queued_sites(seen, without_drift(counts, seen))
    ramps = [
        _with_flows(scenario, ramp, counted, queued, waiting).model_dump()
        for ramp, waiting in zip(scenario.ramps, waiting_veh.T[1:], strict=True)
    ]
    scenario = scenario.with_values(
        {"road.free_speed_kmh": free_kmh.tolist(), "road.jam_density_veh_km": jam.tolist(), "ramps": ramps}
    )
    scenario = with_inner_trips(scenario, counted, inner_veh_h)
    held_veh = _held_by_queue_veh(counts.flow_veh_h[:, 0], waiting_veh[:, 0], queued[:, :_NEAR_SITES])
    arriving = Profile.of(begin_s, RECORD_S, _demand_veh_h(counts.flow_veh_h[:, 0], held_veh), 3)
    ends_s = begin_s + ctm_view.approach_s(scenario) + RECORD_S * np.arange(1, len(arriving.values) + 1)
    setting_off = np.clip(np.diff(arriving.total(np.append(begin_s, ends_s))) * 3600 / RECORD_S, 0, _MOST_VEH_H)
    scenario = scenario.with_values({"demand.flow_veh_h": Profile.of(begin_s, RECORD_S, setting_off)})
    road, supply, _ = fit_to_counts(scenario, counts)
    values = {f"road.{key}": value for key, value in diagram_keys(road).items()}
    notes = [
        *scenario.notes,
        *_notes(scenario, queued_sites(road, without_drift(counts, road)), waiting_veh[:, 0], held_veh),
    ]
    scenario = scenario.with_values(values | {"downstream.supply_veh_h": supply, "notes": notes, "twin": None})
    with progress_bar("Sending cars through the station", progress, _ADVICE) as show:
        return with_stop_effects(scenario, show=show)


def _count(scenario: Scenario, progress: bool) -> tuple[Counts, Floats, Floats]:
    """Also gives, by minute, who waits outside at each feeder and who is in each cell."""
    layout, waiting_veh, true_veh = layout_of(scenario), [], []
    minutes = (scenario.time.end_s - scenario.time.begin_s) // RECORD_S + _AFTER_END_MIN
    with (
        tempfile.TemporaryDirectory(prefix="pevflow-") as name,
        progress_bar("Fitting the CTM", progress, _ADVICE) as show,
    ):
        config = build_sumo(scenario, Path(name, "sumo"), _SEED)
        with sumo_session(["-c", str(config)], Path(name, "sumo.log")) as connection:
            counter = Counter(scenario, connection)
            for minute in range(minutes):
                show(minute / minutes, "running SUMO without control")
                counter.run_minute()
                waiting_veh.append(waiting_outside_veh(layout, connection))
                true_veh.append(in_cells_veh(layout, connection))
    return counter.counts(), np.array(waiting_veh), np.array(true_veh)


def _unhindered_kmh(seen_kmh: Floats, limit_kmh: Floats) -> Floats:
    """Loops at a merge or a signal never see free flow. Such cells take it from others, scaled to their limit."""
    elsewhere_kmh = (seen_kmh * np.minimum(limit_kmh[:, None] / limit_kmh, 1)).max(axis=1)
    return np.asarray(np.maximum(seen_kmh, 0.97 * elsewhere_kmh))


def _held_by_queue_veh(flow_veh_h: Floats, waiting_veh: Floats, queued: Flags) -> Floats:
    """Those of the waiting whom a queue at any of the given sites keeps out. In the CTM nothing else can."""
    gained = np.maximum(np.diff(waiting_veh, prepend=0), -flow_veh_h * RECORD_S / 3600)
    blocked = binary_dilation(np.asarray(queued.any(axis=1)), iterations=_SAME_QUEUE_MIN)
    total = np.cumsum(np.where(blocked, gained, np.minimum(gained, 0)))
    return np.asarray(total - np.minimum.accumulate(np.minimum(total, 0)))


def _demand_veh_h(flow_veh_h: Floats, held_veh: Floats) -> Floats:
    return np.asarray(np.maximum(flow_veh_h + np.diff(held_veh, prepend=0) * 3600 / RECORD_S, 0))


def _with_flows(scenario: Scenario, ramp: Ramp, counts: Counts, queued: Flags, waiting_veh: Floats) -> Ramp:
    """Ramps of one kind in one cell share its flow."""
    cell, joins = ctm_view.cell_at(scenario, ramp.position_m), ramp.share is None
    alike = sum((ctm_view.cell_at(scenario, r.position_m), r.share is None) == (cell, joins) for r in scenario.ramps)
    counted = counts.sides_veh_h[:, 0 if joins else 1, cell]
    begin_s, step_s = scenario.time.begin_s, _RAMP_STEP_MIN * RECORD_S
    if joins:
        jammed = queued[:, cell : cell + 2] & counted.any()
        held_veh = _held_by_queue_veh(counted / alike, waiting_veh, jammed)
        demand = np.minimum(block_means(_demand_veh_h(counted / alike, held_veh), _RAMP_STEP_MIN), _MOST_RAMP_VEH_H)
        both, priority = jammed.any(axis=1) & (held_veh > _QUEUE_VEH), ramp.priority
        if counted[both].any():
            priority = round(float(counted[both].sum() / (counted + counts.flow_veh_h[:, cell])[both].sum()), 3)
        return ramp.model_copy(update={"flow_veh_h": Profile.of(begin_s, step_s, demand), "priority": priority})
    flow = block_means(counted, _RAMP_STEP_MIN)
    staying = 1 - flow / np.maximum(flow + block_means(counts.flow_veh_h[:, cell + 1], _RAMP_STEP_MIN), 1)
    share = np.minimum(1 - staying ** (1 / alike), 0.9)
    return ramp.model_copy(update={"share": Profile.of(begin_s, step_s, share, 4)})


def _notes(scenario: Scenario, queued: Flags, waiting_veh: Floats, held_veh: Floats) -> list[str]:
    notes = []
    never = np.flatnonzero(~queued_cells(queued))
    if never.size:
        cells = "any cell" if never.size == scenario.cells else f"cells {', '.join(map(str, never))}"
        notes.append(f"No queue formed in {cells}, so capacity and jam density there are not identified, but assumed.")
    if (most := held_veh.max()) > _QUEUE_VEH:
        notes.append(
            f"The queue held up to {most:,.0f} vehicles before the first site. They are in the CTM's demand, but no "
            "loop shows them to the controller. An earlier --from-edge, if there is one, would."
        )
    if (most := (waiting_veh - held_veh).max()) > _UNEXPLAINED_VEH:
        notes.append(
            f"Up to {most:,.0f} vehicles waited before the stretch while it had room, as when SUMO cannot insert them "
            "fast enough. The CTM leaves out their delay."
        )
    return notes
