"""What SUMO's loops show of its road directly: queues, free speeds, capacities and the supply at its end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pevflow.calibration.scores import block_means
from pevflow.calibration.sumo import drivers
from pevflow.calibration.sumo.counts import Counts
from pevflow.controller import ctm
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.ctm import Road
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view
from pevflow.scenario.schema import Scenario

_QUEUE_SPEED = 0.75
"""Traffic that is slower than this share of the free speed queues."""
_FLOWING_SPEED, _MOST_SPEED_DROP = 0.85, 0.3
_LEAST_QUEUED_MIN, _LEAST_STEADY_MIN = 3, 10
_NECK_TIME_SHARE = 0.2
"""A bottleneck holds a queue's head for this share of the jam. A merge that falters for minutes is none."""
_RAMP_QUEUE_VEH = 20
"""More than are on their way along a ramp that is free."""


class Guess(NamedTuple):
    road: Road
    least_veh_h: Floats
    """Each cell's highest flow. 0 at a bottleneck, where the flow before a breakdown does not last."""
    end_veh_h: float | None = None
    """The discharge of a bottleneck within the last cell."""


def queued_sites(road: Road, counts: Counts) -> Flags:
    """Per minute and site."""
    slow = counts.speed_kmh < _QUEUE_SPEED * ctm.at_sites(road.free_speed_kmh) * (1 - road.speed_drop / 2)
    return np.asarray(slow & (ctm.at_sites(counts.present_veh / road.length_km / road.critical_density_veh_km) > 0.5))


def queued_cells(queued: Flags) -> Flags:
    """The cells that held a queue for long enough to show it."""
    return np.asarray(np.count_nonzero(queued[:, :-1] | queued[:, 1:], axis=0) >= _LEAST_QUEUED_MIN)


def free_speeds_kmh(draft: Road, counts: Counts) -> Floats:
    """Per cell, the mean speed of those who passed its sites at near the highest speeds seen there."""
    speed, flow = counts.speed_kmh, counts.flow_veh_h
    site_kmh = ctm.at_sites(draft.free_speed_kmh)
    for site in np.flatnonzero(flow.any(axis=0)):
        top_kmh = np.quantile(speed[flow[:, site] > 0, site], 0.9)
        fast = speed[:, site] >= 0.85 * top_kmh
        if top_kmh > 0.5 * site_kmh[site]:
            site_kmh[site] = flow[fast, site].sum() / counts.site_density_veh_km[fast, site].sum()
    return np.asarray(np.clip((site_kmh[:-1] + site_kmh[1:]) / 2, 20, 200))


def with_free_branch(draft: Road, counts: Counts) -> Road:
    """The free speeds v, and the share s in speed = v (1 - s rho / rho_c), by regression on flowing traffic."""
    usual_kmh = free_speeds_kmh(draft, counts)
    relative = counts.speed_kmh / ctm.at_sites(usual_kmh)
    load = counts.site_density_veh_km / ctm.at_sites(draft.capacity_veh_h / usual_kmh)
    flowing = (relative > _FLOWING_SPEED) & (load > 0.1) & (load < 1.1)
    if np.count_nonzero(flowing) < 20 or load[flowing].std() < 0.05:
        return replace(draft, free_speed_kmh=usual_kmh, speed_drop=0.0)
    slope = float(np.clip(-np.polyfit(load[flowing], relative[flowing], 1)[0], 0, _MOST_SPEED_DROP))
    # Where the road is always busy the line would run on to speeds that nobody drove.
    mean, mean_load = float(relative[flowing].mean()), float(load[flowing].mean())
    slope = min(slope, max(float(np.quantile(relative[flowing], 0.995)) - mean, 0) / mean_load)
    empty = mean + slope * mean_load
    return replace(draft, free_speed_kmh=np.clip(usual_kmh * empty, 20, 200), speed_drop=slope / empty)


def over_whole_cells(scenario: Scenario, counts: Counts) -> Counts:
    """The counts as if ramps' traffic drove the whole of its cell, at the free speed. In the CTM it does."""
    present_veh, sites_m, free_kmh = counts.present_veh.copy(), scenario.sites_m, ctm_view.free_speeds_kmh(scenario)
    places = [(ctm_view.cell_at(scenario, ramp.position_m), int(ramp.share is not None)) for ramp in scenario.ramps]
    for ramp, (cell, way) in zip(scenario.ramps, places, strict=True):
        spared_h = abs(ramp.position_m - sites_m[cell + way]) / 1000 / free_kmh[cell]
        present_veh[:, cell] += counts.sides_veh_h[:, way, cell] * spared_h / places.count((cell, way))
    return counts._replace(present_veh=present_veh)


def with_cell_speeds(draft: Road, counts: Counts) -> Road:
    """Free speeds at which each cell holds as many as it did in free flow. Its sites do not see a slow merge within."""
    leaving_veh_h = counts.flow_veh_h[:, 1:] + counts.sides_veh_h[:, 1]
    density = counts.present_veh / draft.length_km
    speed_kmh = draft.free_speed_kmh * (1 - draft.speed_drop * density / draft.critical_density_veh_km)
    fast = counts.speed_kmh > _FLOWING_SPEED * ctm.at_sites(speed_kmh)
    free = fast[:, :-1] & fast[:, 1:] & (density > 0) & (density < draft.critical_density_veh_km)
    factor = (leaving_veh_h * free).sum(axis=0) / np.maximum((speed_kmh * density * free).sum(axis=0), 1)
    factor = np.where(free.sum(axis=0) >= _LEAST_STEADY_MIN, factor.clip(0.8, 1.2), 1)
    return replace(draft, free_speed_kmh=np.clip(draft.free_speed_kmh * factor, 20, 200))


def with_priorities(draft: Road, counts: Counts, queued: Flags, due_veh_h: Floats) -> Road:
    """Where both an on-ramp and the road queued, the ramp's share of what passed. `due_veh_h` is the ramps' demand."""
    joined = counts.sides_veh_h[:, 0]
    both = (np.cumsum(due_veh_h - joined, axis=0) * RECORD_S / 3600 > _RAMP_QUEUE_VEH) & queued[:, :-1]
    share = (joined * both).sum(axis=0) / np.maximum(((joined + counts.flow_veh_h[:, :-1]) * both).sum(axis=0), 1)
    seen = (both.sum(axis=0) >= _LEAST_QUEUED_MIN) & (share > 0)
    return replace(draft, ramp_priority=np.where(seen, share.round(3), draft.ramp_priority))


def guesses(draft: Road, counts: Counts, queued: Flags) -> list[Guess]:
    """The draft, with room for the flows that passed, and with its discharge as the capacity of each bottleneck.

    A cell that limits the flow holds no queue in the CTM. So where a queue's head lies within a cell, there are two
    guesses: with the bottleneck at that cell's start, and at its end.
    """
    flow = block_means(counts.flow_veh_h, 5).max(axis=0)
    top = np.maximum(flow[:-1], flow[1:])
    capacity = np.maximum(draft.capacity_veh_h, top)
    critical = capacity / (draft.free_speed_kmh * (1 - draft.speed_drop))
    jam = np.maximum(draft.jam_density_veh_km, critical + capacity / draft.wave_speed_kmh)
    early, late = np.full((2, draft.cells + 1), np.nan)
    least_min = max(_LEAST_QUEUED_MIN, _NECK_TIME_SHARE * np.count_nonzero(queued.any(axis=1)))
    for cell in range(draft.cells):
        heads = queued[:, max(cell - 1, 0) : cell + 1].any(axis=1) & ~queued[:, cell + 1 :][:, :2].any(axis=1)
        heads &= queued[:, cell] | (cell > 0 and draft.capacity_veh_h[cell] < 0.9 * draft.capacity_veh_h[cell - 1])
        if np.count_nonzero(heads) >= max(least_min, np.count_nonzero(queued[:, cell]) / 2):
            passing = counts.flow_veh_h[heads, cell + 1]
            early[cell] = max(float(np.mean(passing + counts.sides_veh_h[heads, 1, cell])), 100)
            joining = counts.sides_veh_h[heads, 0, cell + 1] if cell + 1 < draft.cells else 0
            late[cell + 1] = max(float(np.mean(passing + joining)), 100)

    def guess(necks_veh_h: Floats, full: Flags) -> Guess:
        wide, seen = np.isnan(necks_veh_h[:-1]), _jam_densities_veh_km(draft, counts, full)
        road = replace(
            draft,
            capacity_veh_h=np.where(wide, capacity, necks_veh_h[:-1]),
            jam_density_veh_km=np.where(np.isnan(seen) | ~wide, jam, seen),
        )
        return Guess(road, top * wide, None if np.isnan(necks_veh_h[-1]) else float(necks_veh_h[-1]))

    if np.isnan(early).all():
        return [guess(early, np.zeros_like(queued[:, 1:]))]
    return [guess(necks, queued[:, :-1] & (queued[:, 1:] | ~np.isnan(necks[1:]))) for necks in (early, late)]


def _jam_densities_veh_km(draft: Road, counts: Counts, full: Flags) -> Floats:
    """rho + q / w in the minutes in which a standing queue fills each cell. NaN where those are too few."""
    leaving_veh_h = counts.flow_veh_h[:, 1:] + counts.sides_veh_h[:, 1]
    each = counts.present_veh / draft.length_km + leaving_veh_h / draft.wave_speed_kmh
    minutes = np.count_nonzero(full, axis=0)
    return np.where(minutes >= _LEAST_STEADY_MIN, (each * full).sum(axis=0) / np.maximum(minutes, 1), np.nan)


def first_supply(scenario: Scenario, counts: Counts, queued: Flags) -> tuple[Floats, Flags]:
    """Under a queue the outflow is the supply. At other times a speed schedule says what could have passed."""
    outflow, schedule = counts.flow_veh_h[:, -1], scenario.downstream.speed_kmh
    if schedule is None or scenario.attached:
        return outflow, queued
    begin_s, minutes = scenario.time.begin_s, len(outflow)
    limit_kmh = schedule.means(begin_s, RECORD_S, minutes)
    holds = schedule.constant | (begin_s + RECORD_S * np.arange(minutes) < schedule.edges_s(begin_s)[-1])
    limited = holds & (limit_kmh < 0.95 * drivers.open_kmh(scenario))
    allowed = drivers.flow_at_veh_h(scenario, limit_kmh)
    last_veh_km = counts.present_veh[:, -1] / scenario.road.length_m[-1] * 1000
    backed_up = last_veh_km > 1.3 * outflow / scenario.road.free_speed_kmh[-1]
    return np.where(backed_up, outflow, np.maximum(outflow, allowed)), limited
