"""From a run's traits to better drivers. Each trait corrects the one parameter that mostly decides it.

So one run serves all parameters at once, where a blind search would need a run or two for each.
"""

from typing import NamedTuple

import numpy as np

from pevflow.calibration.sumo import drivers
from pevflow.calibration.sumo.drivers import changed
from pevflow.calibration.sumo.traits import Lanes, Traits, cells_at_sites, false_queue_share, mean_where, typical
from pevflow.controller.arrays import Floats, Ints
from pevflow.scenario import ctm_view
from pevflow.scenario.drivers import Drivers
from pevflow.scenario.schema import Scenario

_HEADROOM = 1.04
"""A road's capacity lies at least this far above the highest flow that it carried."""
_LEAST_TOP_LANE_VEH_H = 2050
"""A road that carried less without a queue of its own is taken to be able to carry this."""
_MIN_GAP_M = (1.5, 8)
_QUEUE_ONLY_SHARE = 0.6
"""The rest of a longer standstill gap is taken back by the shorter time gap that the free road then needs."""


class Seen(NamedTuple):
    """A road, real or simulated, as its loops show it."""

    traits: Traits
    lanes: Lanes | None


def starting_drivers(scenario: Scenario, real: Seen, necks: Ints) -> Drivers:
    """Time gaps from the top flows, each neck's discharge and its queue's spacing; limits from the speeds."""
    scenario = scenario.model_copy(update={"drivers": drivers.first_drivers(scenario, 1)})
    lanes, traits = drivers.site_lanes(scenario), real.traits
    if len(necks):
        scenario = scenario.model_copy(update={"drivers": _with_room_for_queues(scenario, traits)})
    top = max(float(np.quantile(np.nan_to_num(traits.top_flow_veh_h / lanes), 0.8)), _LEAST_TOP_LANE_VEH_H)
    tau_s = drivers.time_gap_for_s(scenario, np.array(top * _HEADROOM / drivers.FREE_SHARE))
    first = changed(scenario.drivers, tau_s=max(float(tau_s), drivers.LEAST_TAU_S))
    gaps_s = np.minimum(_queue_gaps_s(scenario, traits), _longest_gaps_s(scenario, traits.top_flow_veh_h))
    factors = np.fmax(gaps_s / first.tau_s, 1)
    before_veh_h = mean_where(np.roll(traits.flow_veh_h, 1, axis=1), traits.discharging) * lanes / np.roll(lanes, 1)
    needed_s = drivers.time_gap_for_s(
        scenario, np.fmax(traits.discharge_veh_h, before_veh_h) / lanes / drivers.DISCHARGE_SHARE
    )
    factors[necks] = np.nan_to_num(needed_s[necks] / first.tau_s, nan=1).clip(1)
    local = traits.free_kmh / cells_at_sites(ctm_view.free_speeds_kmh(scenario))
    across = real.lanes.speed_kmh / real.lanes.speed_kmh.mean() if real.lanes else None
    return changed(
        first,
        site_gap_factors=factors if len(necks) else (),
        speed_factor=first.speed_factor * local.mean(),
        site_speed_factors=local / local.mean(),
        lane_speed_factors=first.lane_speed_factors if across is None else across,
        truck_speed_kmh=1.09 * real.lanes.speed_kmh[0] if real.lanes else first.truck_speed_kmh,
    )


def corrected(
    scenario: Scenario, real: Seen, model: Seen, necks: Ints, gap_changes: Floats, step: float, spacing: bool = True
) -> Drivers:
    """The scenario's drivers, moved by the share `step` of what the differences call for.

    Without `spacing`, the gaps within queues stay. Loops overstate speeds in stop-and-go traffic, so that correction
    can be wrong, and would spoil the others in every round.
    """
    now, road, own = scenario.drivers, real.traits, model.traits
    both_free = road.free & own.free
    faster = mean_where(road.speed_kmh, both_free, road.least_rows) / mean_where(own.speed_kmh, both_free)
    local = np.array(now.site_speed_factors) * np.nan_to_num(faster, nan=1) ** step
    new = changed(now, speed_factor=now.speed_factor * local.mean(), site_speed_factors=local / local.mean())
    if real.lanes and model.lanes:
        new = _by_lane(new, real.lanes, model.lanes, step)
    if len(necks):  # A neck's own time gap decides its discharge, and its queue hides the road's top flows.
        return _by_site(scenario.model_copy(update={"drivers": new}), road, own, necks, gap_changes, step * spacing)
    short = np.clip(typical(own.top_flow_veh_h / road.top_flow_veh_h, 1), 0.9, 1.1)
    short -= min(float(np.nan_to_num(false_queue_share(road, own))), 0.1) / 2
    more_m = np.clip(typical(_standing_m(scenario, road) - _standing_m(scenario, own), 0), -2, 2)
    return changed(
        new,
        tau_s=max(now.tau_s * short**step, drivers.LEAST_TAU_S),
        min_gap_m=np.clip(now.min_gap_m + spacing * step * more_m / 2, *_MIN_GAP_M),
    )


def _by_lane(now: Drivers, real: Lanes, model: Lanes, step: float) -> Drivers:
    """The lanes' limits follow their speeds."""
    across = np.array(now.lane_speed_factors) * (real.speed_kmh / model.speed_kmh) ** step
    return changed(now, lane_speed_factors=across / across.mean())


def _by_site(scenario: Scenario, road: Traits, own: Traits, necks: Ints, gap_changes: Floats, step: float) -> Drivers:
    """At one flow, a queue's speed gives its time gap: T changes by s (1 / v simulated - 1 / v real).

    No site but a neck gets a gap so long that it could not carry its top flow. One that holds up SUMO's traffic, and
    did not hold up the road's, gets a shorter one.
    """
    now, both = scenario.drivers, road.queued & own.queued | (own.queued & ~road.free) | (road.queued & ~own.free)
    slower = 1 / mean_where(own.speed_kmh, both, 3 * road.least_rows) - 1 / mean_where(road.speed_kmh, both)
    gaps_s = np.array(now.site_gap_factors) * now.tau_s
    wanted_s = gaps_s + step * np.clip(3.6 * drivers.spacing_m(scenario) * np.nan_to_num(slower), -0.3, 0.3)
    wanted_s = np.minimum(wanted_s, _longest_gaps_s(scenario, np.fmax(own.top_flow_veh_h, road.top_flow_veh_h)))
    false_head = (own.discharging & np.roll(road.free, 1, axis=1)).sum(axis=0) > 2 * road.least_rows
    wanted_s = np.where(
        false_head | np.roll(false_head, -1), np.minimum(wanted_s, gaps_s * (1 - 0.15 * step)), wanted_s
    )
    wanted_s[necks] = gaps_s[necks] * gap_changes
    return changed(now, site_gap_factors=np.maximum(wanted_s, drivers.LEAST_TAU_S) / now.tau_s)


def _queue_gaps_s(scenario: Scenario, traits: Traits) -> Floats:
    """Per site, the time gap at which a queue has its measured flow and speed. NaN where there was none."""
    beyond_m = _standing_m(scenario, traits) - drivers.spacing_m(scenario)
    speed_m_s = mean_where(traits.speed_kmh, traits.queued) / 3.6
    return np.asarray(drivers.FREE_SHARE * (scenario.drivers.tau_s + beyond_m / speed_m_s))


def _with_room_for_queues(scenario: Scenario, traits: Traits) -> Drivers:
    """Where a queue is so loose that its time gap would choke the free road, a longer standstill gap makes up for it.

    Otherwise SUMO's queue would hold the real one's vehicles in too short a stretch.
    """
    short_s = _queue_gaps_s(scenario, traits) - _longest_gaps_s(scenario, traits.top_flow_veh_h)
    short_m = short_s * mean_where(traits.speed_kmh, traits.queued) / 3.6
    weights = np.convolve(scenario.road.length_m, [1, 1]) * traits.queued.sum(axis=0) * np.isfinite(short_m)
    more_m = np.nan_to_num(short_m).clip(0) @ weights / max(weights.sum(), 1) / _QUEUE_ONLY_SHARE
    return changed(scenario.drivers, min_gap_m=np.clip(scenario.drivers.min_gap_m + more_m, *_MIN_GAP_M))


def _longest_gaps_s(scenario: Scenario, top_veh_h: Floats) -> Floats:
    """The time gaps at which each site's part of the road still carries its top flow.

    Where a ramp lies in that part, so does the flow of the site beyond the ramp.
    """
    most_veh_h, sites_m = top_veh_h.copy(), np.array(scenario.sites_m)
    for ramp in scenario.ramps:
        cell, site = ctm_view.cell_at(scenario, ramp.position_m), np.abs(sites_m - ramp.position_m).argmin()
        most_veh_h[site] = np.fmax.reduce([most_veh_h[site], *top_veh_h[cell : cell + 2]])
    return drivers.time_gap_for_s(scenario, _HEADROOM * most_veh_h / drivers.site_lanes(scenario) / drivers.FREE_SHARE)


def _standing_m(scenario: Scenario, traits: Traits) -> Floats:
    """Per site, the road that a queuing vehicle takes beyond its time gap: s = v (lanes / q - T), in metres."""
    flow, speed = (mean_where(v, traits.queued, traits.least_rows) for v in (traits.flow_veh_h, traits.speed_kmh))
    return np.asarray(
        speed / 3.6 * (3600 * drivers.site_lanes(scenario) / np.maximum(flow, 1) - scenario.drivers.tau_s)
    )
