"""The Cell Transmission Model, with ramps and stations. Units are km, h and vehicles unless a name says otherwise.

Site i is the upstream end of cell i. Side flows join a cell behind its upstream site and leave before its
downstream site, so the flow between two cells is what the loops there count.

"The paper" is Cenedese et al., whose Section II adds a charging station to Daganzo's model; see docs/model.md.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pevflow.controller.arrays import Floats, compiled
from pevflow.controller.lane_changing import (
    HELD_BACK,
    StopEffects,
    gaps_veh_h,
    smoothed_veh_h,
    usable_share,
    weaving_veh_h,
)

# Rows of `Road.table`.
LENGTH, FREE_SPEED, WAVE_SPEED, CAPACITY, JAM_DENSITY, DROP, PRIORITY, UNFILLED, SPEED_DROP = range(9)
GAP_SHARE, REJOIN_LOSS, EXIT_LOSS, MERGE_LOSS, END_GAP_SHARE = range(-5, 0)
# Rows of a state: density, then vehicles queued on the on-ramp, bound for the station, and waiting to merge from it.
# The origin queue is the first entry of the next row. The last two are r2s and s2r, smoothed, in veh/h.
DENSITY, RAMP_QUEUE, EXITING, MERGING, ORIGIN, LEAVING, REJOINING = range(7)
# Rows of `Inputs.sides`: on-ramp demand, off-ramp split ratio, and new demand for r2s and s2r.
RAMP_DEMAND, SPLIT, TO_STATION, FROM_STATION = range(4)
# Rows of a trace, each a mean over one interval. Only FLOW uses the last column, and QUEUED only the first.
MEAN_DENSITY, FLOW, ON_RAMP, OFF_RAMP, R2S, S2R, QUEUED = range(7)

RAMP_CAPACITY_VEH_H = 2000.0
CRAWL_KMH = 5.0
"""Speeds are held above this when turned into travel times, which a standstill would make infinite."""


@dataclass(frozen=True)
class Road:
    """A row of cells, each with a trapezoidal fundamental diagram over all its lanes."""

    length_km: Floats
    free_speed_kmh: Floats
    wave_speed_kmh: Floats
    capacity_veh_h: Floats
    jam_density_veh_km: Floats
    capacity_drop: float = 0.0
    ramp_priority: Floats | float = 0.25
    unfilled_share: float = 0.0
    """Of the long headways that a station's net intake leaves in the kerb lanes. They travel on, and take room."""
    speed_drop: float = 0.0
    """The share of the free speed that is lost, before any queue, as the flow rises to capacity."""
    stops: StopEffects = StopEffects()  # noqa: RUF009
    """What cars that stop at a station do to the capacity."""

    @property
    def cells(self) -> int:
        return len(self.length_km)

    @cached_property
    def table(self) -> Floats:
        """The parameters as one array, for the compiled functions."""
        rows = (self.length_km, self.free_speed_kmh, self.wave_speed_kmh, self.capacity_veh_h, self.jam_density_veh_km)
        shares = self.capacity_drop, self.ramp_priority, self.unfilled_share, self.speed_drop
        return np.array(np.broadcast_arrays(*rows, *shares, *self.stops), dtype=float)

    @cached_property
    def sites_km(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.length_km)])

    @cached_property
    def critical_density_veh_km(self) -> Floats:
        """Where a queue begins, in veh/km: min(q_max / u, w rho_max / (u + w)), with u the speed at capacity."""
        speed_kmh = self.free_speed_kmh * (1 - self.speed_drop)
        apex = self.wave_speed_kmh * self.jam_density_veh_km / (speed_kmh + self.wave_speed_kmh)
        return np.minimum(self.capacity_veh_h / speed_kmh, apex)

    @cached_property
    def _longest_step_s(self) -> float:
        return float(np.min(3600 * self.length_km / np.maximum(self.free_speed_kmh, self.wave_speed_kmh)))

    def substeps(self, interval_s: float) -> int:
        """Steps per interval such that no wave crosses more than a cell in one."""
        return max(1, math.ceil(interval_s / self._longest_step_s - 1e-9))

    def state(self, density_veh_km: Floats | float = 0.0) -> Floats:
        """A state with the given densities and no queues."""
        state = np.zeros((7, self.cells))
        state[DENSITY] = density_veh_km
        return state


@dataclass(frozen=True)
class Inputs:
    """What acts on the road from outside, with one row per interval."""

    demand_veh_h: Floats
    supply_veh_h: Floats
    sides: Floats
    """Indexed by interval, kind (RAMP_DEMAND, SPLIT, TO_STATION, FROM_STATION) and cell. Flows are in veh/h."""

    def window(self, first: int, count: int) -> "Inputs":
        """A copy of `count` intervals from `first`. The last interval repeats where there are too few."""
        rows = np.minimum(np.arange(first, first + count), len(self.demand_veh_h) - 1)
        return Inputs(self.demand_veh_h[rows], self.supply_veh_h[rows], self.sides[rows])


def cell_at(length_km: Floats, position_m: float) -> int:
    """The cell that holds a position. A site belongs to the cell after it."""
    return int(np.searchsorted(np.cumsum(length_km)[:-1] * 1000, position_m + 1e-6))


def simulate(road: Road, state: Floats, inputs: Inputs, interval_s: float, substeps: int | None = None) -> Floats:
    """Advance `state` in place. Returns the trace, indexed by interval, row (MEAN_DENSITY, FLOW, ...) and cell."""
    steps = substeps or road.substeps(interval_s)
    return _simulate(
        road.table, state, inputs.demand_veh_h, inputs.supply_veh_h, inputs.sides, interval_s / 3600, steps
    )


@compiled
def sending_veh_h(
    density: float, free_speed: float, capacity: float, jam_density: float, drop: float, speed_drop: float = 0.0
) -> float:
    """The flow that a cell can send on, in veh/h: its demand D.

        D = v rho (1 - s rho / rho_c)                            up to rho_c = q_max / (v (1 - s))
        D = q_max (1 - d (rho - rho_c) / (rho_max - rho_c))      above it

    With s = d = 0 this is D = min(v rho, q_max), equation (3a) of the paper. Both shares are pevflow's additions.

    Args:
        density: rho, in veh/km over all lanes.
        free_speed: v, the speed on an empty road, in km/h.
        capacity: q_max, in veh/h.
        jam_density: rho_max, the density at a standstill, in veh/km.
        drop: d, the share of capacity that a queue at a standstill loses.
        speed_drop: s, the share of v that is lost at capacity. Under 0.5, so that D rises up to rho_c.
    """
    critical = capacity / (free_speed * (1 - speed_drop))
    if density <= critical:
        return free_speed * density * (1 - speed_drop * density / critical)
    return capacity * (1 - drop * min(1.0, (density - critical) / max(jam_density - critical, 1e-9)))


@compiled
def receiving_veh_h(density: float, wave_speed: float, capacity: float, jam_density: float) -> float:
    """The flow that a cell can take in, in veh/h: its supply S = min(w (rho_max - rho), q_max).

    This is equation (3b) of the paper.

    Args:
        density: rho, in veh/km over all lanes.
        wave_speed: w, the speed at which a queue's waves run upstream, in km/h.
        capacity: q_max, in veh/h.
        jam_density: rho_max, the density at a standstill, in veh/km.
    """
    return max(0.0, min(capacity, wave_speed * (jam_density - density)))


@compiled
def merging_veh_h(main: float, ramp: float, supply: float, priority: float) -> float:
    """The flow from an on-ramp, in veh/h: r = min(D_ramp, max(S - D_main, p S)).

    The ramp gets its share of the supply, or more if the main road leaves more. The paper has no ramps; this is
    the priority merge of Daganzo (1995), the CTM that it cites.

    Args:
        main: D_main, what the cell before can send, in veh/h.
        ramp: D_ramp, what the ramp can send, in veh/h.
        supply: S, what the cell can take in, in veh/h.
        priority: p, the ramp's share of S when both queue.
    """
    return min(ramp, max(supply - main, priority * supply))


@compiled
def step(table: Floats, state: Floats, demand: float, supply: float, sides: Floats, step_h: float, out: Floats) -> None:
    """One step of `state`, in place. `out` receives the step's row of a trace.

    rho += T / L (Phi+ - Phi-), with Phi+ = phi + on-ramp + s2r and Phi- = phi_next + off-ramp + r2s, and between cells
    phi = min(D - r2s, S - s2r): equations (1), (2) and (4) of the paper, with ramps added. Flows are in veh/h, T is
    `step_h`, and `demand` and `supply` are those of the road's two ends.
    """
    cells = table.shape[1]
    main = state[ORIGIN, 0] / step_h + demand
    gaps = end_gaps = 0.0
    for i in range(cells):
        density, capacity, jam = state[DENSITY, i], table[CAPACITY, i], table[JAM_DENSITY, i]
        r2s, s2r, may_gain = state[LEAVING, i], state[REJOINING, i], table[UNFILLED, i] == 0
        gaps += gaps_veh_h(r2s, s2r, table[GAP_SHARE, i] + table[UNFILLED, i], table[REJOIN_LOSS, i])
        end_gaps += gaps_veh_h(r2s, s2r, table[END_GAP_SHARE, i], 0.0)
        entering = gaps - table[GAP_SHARE, i] * r2s  # What enters a cell has not reached its exit yet.
        weaving = weaving_veh_h(r2s, s2r, table[EXIT_LOSS, i], table[MERGE_LOSS, i])
        usable = usable_share(entering + weaving, capacity, may_gain)
        room = receiving_veh_h(density, table[WAVE_SPEED, i], usable * capacity, jam)
        out[S2R, i] = min(state[MERGING, i] / step_h + sides[FROM_STATION, i], room)
        room -= out[S2R, i]
        ramp = min(state[RAMP_QUEUE, i] / step_h + sides[RAMP_DEMAND, i], RAMP_CAPACITY_VEH_H)
        out[ON_RAMP, i] = merging_veh_h(main, ramp, room, table[PRIORITY, i])
        out[FLOW, i] = min(main, room - out[ON_RAMP, i])
        sending = sending_veh_h(density, table[FREE_SPEED, i], capacity, jam, table[DROP, i], table[SPEED_DROP, i])
        out[R2S, i] = min(state[EXITING, i] / step_h + sides[TO_STATION, i], sending)
        main = (sending - out[R2S, i]) * (1 - sides[SPLIT, i])
    end_gaps = gaps + end_gaps * (supply < HELD_BACK * table[CAPACITY, -1])
    out[FLOW, cells] = min(main, usable_share(end_gaps, table[CAPACITY, -1], table[UNFILLED, -1] == 0) * supply)
    out[QUEUED, 0] = state[ORIGIN, 0]
    state[ORIGIN, 0] = max(0.0, state[ORIGIN, 0] + step_h * (demand - out[FLOW, 0]))
    for i in range(cells):
        out[OFF_RAMP, i] = out[FLOW, i + 1] * sides[SPLIT, i] / (1 - sides[SPLIT, i])
        out[MEAN_DENSITY, i] = state[DENSITY, i]
        out[QUEUED, 0] += state[RAMP_QUEUE, i]
        net = out[FLOW, i] + out[ON_RAMP, i] + out[S2R, i] - out[FLOW, i + 1] - out[OFF_RAMP, i] - out[R2S, i]
        state[DENSITY, i] = max(0.0, state[DENSITY, i] + step_h * net / table[LENGTH, i])
        state[RAMP_QUEUE, i] = max(0.0, state[RAMP_QUEUE, i] + step_h * (sides[RAMP_DEMAND, i] - out[ON_RAMP, i]))
        state[EXITING, i] = max(0.0, state[EXITING, i] + step_h * (sides[TO_STATION, i] - out[R2S, i]))
        state[MERGING, i] = max(0.0, state[MERGING, i] + step_h * (sides[FROM_STATION, i] - out[S2R, i]))
        state[LEAVING, i] = smoothed_veh_h(state[LEAVING, i], out[R2S, i], step_h)
        state[REJOINING, i] = smoothed_veh_h(state[REJOINING, i], out[S2R, i], step_h)


@compiled
def _simulate(
    table: Floats, state: Floats, demand: Floats, supply: Floats, sides: Floats, interval_h: float, substeps: int
) -> Floats:
    trace = np.zeros((len(demand), 7, table.shape[1] + 1))
    out = np.zeros((7, table.shape[1] + 1))
    share = 1 / substeps
    for k in range(len(demand)):
        for _ in range(substeps):
            step(table, state, demand[k], supply[k], sides[k], interval_h * share, out)
            for row in range(7):
                for i in range(out.shape[1]):
                    trace[k, row, i] += share * out[row, i]
    return trace


def outflow_veh_h(trace: Floats) -> Floats:
    """All that leaves each cell, Phi^-."""
    return trace[..., FLOW, 1:] + trace[..., OFF_RAMP, :-1] + trace[..., R2S, :-1]


@compiled
def _speeds_kmh(table: Floats, trace: Floats) -> Floats:
    speeds = np.empty((len(trace), table.shape[1]))
    for k in range(len(trace)):
        for i in range(table.shape[1]):
            density, free = trace[k, MEAN_DENSITY, i], table[FREE_SPEED, i]
            outflow = trace[k, FLOW, i + 1] + trace[k, OFF_RAMP, i] + trace[k, R2S, i]
            speeds[k, i] = min(free, outflow / density) if density > 1e-9 else free
    return speeds


def speeds_kmh(road: Road, trace: Floats) -> Floats:
    """v = outflow / density by interval and cell; the free speed in an empty cell."""
    return _speeds_kmh(road.table, trace)


@compiled
def loop_sample(row: Floats, speed_kmh: Floats, vehicle_km: float) -> tuple[Floats, float]:
    """What loops would read in one row of a trace (flow, flow / speed, occupancy), and r2s - s2r in all."""
    cells = len(speed_kmh)
    sample, gained = np.empty((3, cells + 1)), 0.0
    for site in range(cells + 1):
        up, down = max(site - 1, 0), min(site, cells - 1)
        density = (row[MEAN_DENSITY, up] + row[MEAN_DENSITY, down]) / 2
        sample[0, site], sample[2, site] = row[FLOW, site], density * vehicle_km
        sample[1, site] = max(density, row[FLOW, site] / max(speed_kmh[up], speed_kmh[down], CRAWL_KMH))
        gained += row[R2S, site] - row[S2R, site]
    return sample, gained


def at_sites(per_cell: Floats) -> Floats:
    """The mean of the cells on both sides of each site, along the last axis."""
    padded = np.concatenate([per_cell[..., :1], per_cell, per_cell[..., -1:]], axis=-1)
    return (padded[..., :-1] + padded[..., 1:]) / 2


def delay_veh_h(road: Road, trace: Floats, interval_s: float, free_speed_kmh: Floats) -> Floats:
    """Road delay in each interval: time in cells above travel at `free_speed_kmh`, plus time in queues."""
    excess = trace[:, MEAN_DENSITY, :-1] - outflow_veh_h(trace) / free_speed_kmh
    delay: Floats = (excess @ road.length_km + trace[:, QUEUED, 0]) * interval_s / 3600
    return delay
