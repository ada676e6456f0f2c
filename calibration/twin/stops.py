"""Identifying what stopping cars do to a SUMO road's capacity, from runs with fixed numbers of them.

No run has a price or a game, so the model is never fitted to the effect that it is to predict.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.twin.fit import with_twin
from pevflow.calibration.twin.probes import CYCLE_STAYS, Probe, run_probe
from pevflow.calibration.twin.responses import Responses
from pevflow.controller import ctm
from pevflow.controller.arrays import Floats
from pevflow.controller.lane_changing import StopEffects
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view
from pevflow.scenario.profiles import DAY_S, clock
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.layouts import layout_of
from pevflow.support.workers import Workers, all_of

_SEEDS = (4001, 4002, 4003)
"""Far from those that runs use. A user's network gets the first two only, as it may be large."""
MOST_PROBES = 2 * len(_SEEDS)
_LONGEST_MIN, _LONGEST_ATTACHED_MIN, _SHORTEST_MIN = 180, 60, 20
_LEAST_DELAY_VEH_H = 10.0
"""With less there is no queue in which a change of capacity could show."""
_SENT_SHARE, _MOST_SENT_VEH_H, _PEV_SHARE, _LONGEST_STAY_S = 0.1, 700.0, 0.25, 900
_GAPS, _GAP_SHARES = ("gap_share", "end_gap_share"), np.arange(0, 1.01, 0.02)
_LOSSES = {
    "rejoin_loss": np.arange(0.05, 1.01, 0.05),
    "exit_loss": np.arange(0.25, 5.01, 0.25),
    "merge_loss": np.arange(0.25, 5.01, 0.25),
}
_LEAST_GAIN = 0.15
"""A loss is kept only if it lowers the error by this share. A few runs would otherwise fit it to chance."""
NOT_IDENTIFIED = "The jam is too short or too small to show what stopping cars do to the capacity, so they do nothing."


def with_stop_effects(
    scenario: Scenario,
    workers: Workers | None = None,
    show: Callable[[float, str], None] = lambda *_: None,
    free: Sequence[Counts] = (),
) -> Scenario:
    """The scenario with the `StopEffects` of its [twin], or of its [road] if it has none.

    It takes at most six runs of at most three hours, in this process unless there are `workers`. `show` is told
    the share that is done. Given the `free` runs that the twin was fitted to, it fits that again to all of the runs.
    """
    probes = planned_probes(scenario)
    notes = [note for note in scenario.notes if note != NOT_IDENTIFIED] + [NOT_IDENTIFIED] * (not probes)
    scenario = _with_effects(scenario.with_values({"notes": notes}), StopEffects())
    if not probes:
        return scenario
    runs: list[Counts] = []
    at_once = workers.count if workers else 1
    for done in range(0, len(probes), at_once):
        show(done / len(probes), f"fixed numbers of stops, {done} of {len(probes)} runs done")
        runs += all_of(workers, run_probe, probes[done : done + at_once]) if workers else [run_probe(probes[done])]
    return fitted_to(scenario, Responses(probes, runs), free)


def fitted_to(scenario: Scenario, responses: Responses, free: Sequence[Counts] = ()) -> Scenario:
    """`with_stop_effects`, once the runs are made."""
    scenario = _with_effects(scenario, stop_effects(scenario, responses))
    if not free:
        return scenario
    scenario = with_twin(scenario, free, responses)
    return _with_effects(scenario, stop_effects(scenario, responses))


def _with_effects(scenario: Scenario, effects: StopEffects) -> Scenario:
    table, keys = "twin" if scenario.twin else "road", effects._asdict() | {"unfilled_share": 0}
    return scenario.with_values({f"{table}.{key}": value for key, value in keys.items()})


def planned_probes(scenario: Scenario) -> list[Probe]:
    """Per seed, a run of the worst of the jam in which nobody stops, and one in which a tenth of the traffic does."""
    scenario = scenario.with_values({"control.model": "twin"})
    begin_s, minutes, delay_veh_h = _window(scenario)
    if minutes < _SHORTEST_MIN or delay_veh_h < _LEAST_DELAY_VEH_H:
        return []
    scenario = scenario.with_values({"time": {"begin": clock(begin_s), "end": clock(begin_s + minutes * RECORD_S)}})
    passing_veh_h = _trace(scenario, minutes)[:, ctm.FLOW, ctm_view.cell_at(scenario, scenario.station[0].position_m)]
    flow_veh_h = min(_SENT_SHARE * float(passing_veh_h.mean()) / len(scenario.station), _MOST_SENT_VEH_H)
    stay_s, places = min(_LONGEST_STAY_S, minutes * RECORD_S // 4), layout_of(scenario).stations
    room = {"plugs": math.ceil(1.3 * flow_veh_h * stay_s / 3600) + 1, "waiting_bays": 0}
    stations = [s.model_dump() | (room if p.built else {}) for s, p in zip(scenario.station, places, strict=True)]
    sending = scenario.with_values({"station": stations, "fleet.pev_share": _PEV_SHARE})
    free = sending if scenario.attached else sending.with_values({"fleet.pev_share": 0})
    seeds, probes = _SEEDS[:2] if scenario.attached else _SEEDS, []
    for turn, seed in enumerate(seeds):
        first_s = round(stay_s * (1 + CYCLE_STAYS * turn) / len(seeds))  # Each seed meets the jam in another phase.
        probes += [Probe(free, seed, minutes), Probe(sending, seed, minutes, flow_veh_h, first_s, stay_s)]
    return probes


def stop_effects(scenario: Scenario, responses: Responses) -> StopEffects:
    """The effects with which the squared errors of the CTM's responses are least.

    The CTM has kinks, so a grid is searched: one of the two gap shares alone, and together with each of the losses.
    """
    scenario = scenario.with_values({"control.model": "twin"})
    road = replace(ctm_view.road_of(scenario), unfilled_share=0.0)
    since = (responses.begin_s - scenario.time.begin_s) % DAY_S // RECORD_S
    supply_veh_h = ctm_view.inputs_of(scenario, RECORD_S, since + _LONGEST_MIN).supply_veh_h[since:]

    def error_veh(effects: StopEffects) -> float:
        return float(np.linalg.norm(responses.errors_veh(replace(road, stops=effects), supply_veh_h)))

    gaps = [StopEffects(**{key: round(float(share), 2)}) for share in _GAP_SHARES for key in _GAPS]
    losses = [{key: round(float(value), 2)} for key, values in _LOSSES.items() for value in values]
    simple = min(gaps, key=error_veh)
    fuller = min((gap._replace(**loss) for gap in gaps[::4] + gaps[1::4] for loss in losses), key=error_veh)
    return fuller if error_veh(fuller) < (1 - _LEAST_GAIN) * error_veh(simple) else simple


def _window(scenario: Scenario) -> tuple[int, int, float]:
    """The beginning, minutes and delay of the period with the most delay in the CTM, if it starts on an empty road."""
    begin_s, whole = scenario.time.begin_s, (scenario.time.end_s - scenario.time.begin_s) // RECORD_S
    minutes = min(whole, _LONGEST_ATTACHED_MIN if scenario.attached else _LONGEST_MIN)
    road, inputs = ctm_view.road_of(scenario), ctm_view.inputs_of(scenario, RECORD_S, whole)

    def delay_veh_h(first: int) -> float:
        trace = ctm.simulate(road, road.state(), inputs.window(first, minutes), RECORD_S)
        return float(ctm.delay_veh_h(road, trace, RECORD_S, road.free_speed_kmh * (1 - road.speed_drop)).clip(0).sum())

    # A user's files count seconds on past midnight, and a scenario cannot begin there.
    firsts = [k for k in range(0, whole - minutes + 1, 5) if not scenario.attached or begin_s + k * RECORD_S < DAY_S]
    first = max(firsts, key=delay_veh_h)
    return begin_s + first * RECORD_S, minutes, delay_veh_h(first)


def _trace(scenario: Scenario, minutes: int) -> Floats:
    road = ctm_view.road_of(scenario)
    return ctm.simulate(road, road.state(), ctm_view.inputs_of(scenario, RECORD_S, minutes), RECORD_S)
