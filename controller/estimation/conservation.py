"""A Kalman filter on the conservation of vehicles, for loops that miscount.

Counts say how a cell's density changes, and flow / speed at its sites says roughly what it is. Each cell has four
states and each site one:

    density'  = density + T / L * ((1 + c_in) q_in - (1 + c_out) q_out + side flows + u q)
    mean      = (density + density') / 2
    seen      = mean + sigma e            what the cell's two sites show

T is the period (h), L the cell's length (km), q a counted flow (veh/h), c the correction of a site's count, u the
cell's unexplained flow as a share of its flow, and e the lasting error of what the sites show. The CTM gives the
flow at a site that has no reading. docs/estimator.md has the reasons.
"""

from typing import NamedTuple

import numpy as np

from pevflow.controller import ctm
from pevflow.controller.arrays import Flags, Floats, Ints, compiled
from pevflow.controller.ctm import Road
from pevflow.controller.estimation.assumptions import Errors
from pevflow.controller.estimation.cells import blind_sites, seen_densities

# The state has one block of each, by cell. The last has one more entry, as it is by site.
_FINAL, _MEAN, _UNEXPLAINED, _SEEN_ERROR, _CORRECTION = range(5)
_SUSPECT_BIAS = 0.3
_RAMP_DRIFT = 1.0
"""What an unexplained share has above 5% may change by this much of itself in an hour."""
_MOST_MISMATCH = 0.13
"""Neighbours that differ by more than this share, with neither suspected, have traffic joining or leaving."""


class Period(NamedTuple):
    """One period's readings as the filter takes them: by site, with missing sites filled in."""

    hours: float
    flow_veh_h: Floats
    density_veh_km: Floats
    speed_kmh: Floats
    blind: Flags
    """Sites whose values were filled in."""
    suspect: Flags
    """Sites that have just been found to miscount, so that their bias must be learned anew."""
    joining_veh_h: Floats
    """Per cell, the net inflow from ramps and stations."""
    uncounted_veh_h: Floats
    """Per cell, the ramp flow in that which is only history's."""
    noise: float
    arithmetic: bool


class CountFilter:
    """Holds the state and its covariance. Its cost per period grows with the cube of the number of cells."""

    def __init__(self, road: Road, errors: Errors) -> None:
        self._road, self._errors, cells = road, errors, road.cells
        self._state = np.zeros(5 * cells + 1)
        first = np.repeat([0, 0, errors.unexplained, 1, errors.bias], [cells] * 4 + [cells + 1])
        first[:cells] = road.jam_density_veh_km
        self._covariance = np.diag(first**2)
        self._count_noise = np.full(cells, errors.count_noise)
        self.suspected = np.zeros(cells + 1, dtype=bool)
        self.final_veh_km = self._state[:cells]
        self.unexplained_share = self._state[_UNEXPLAINED * cells : _SEEN_ERROR * cells]
        self.correction = self._state[_CORRECTION * cells :]

    def step(self, period: Period) -> tuple[Floats, Floats]:
        """Each cell's mean density over the period, and the deviation of its error, in veh/km."""
        road, belief = self._road, (self._state, self._covariance, self._count_noise)
        steps = road.substeps(3600 * period.hours)
        self.suspected |= period.suspect
        found = _step(road.table, road.critical_density_veh_km, *belief, period, steps, self._errors)
        _blame_ramps(self.correction, self.unexplained_share, self.suspected)
        return found

    def restart(self, density_veh_km: Floats) -> None:
        """Go on from a guess, after a period without any reading."""
        cells = range(self._road.cells)
        self.final_veh_km[:] = density_veh_km
        self._covariance[cells, cells] += self._road.critical_density_veh_km**2


@compiled
def _step(
    table: Floats,
    critical: Floats,
    state: Floats,
    covariance: Floats,
    count_noise: Floats,
    period: Period,
    steps: int,
    errors: Errors,
) -> tuple[Floats, Floats]:
    cells, at_c = table.shape[1], _CORRECTION * table.shape[1]
    period_h, flow, blind, joining, noise = (
        period.hours,
        period.flow_veh_h,
        period.blind,
        period.joining_veh_h,
        period.noise,
    )
    density = period.density_veh_km
    speed = period.speed_kmh
    if blind.any():
        modelled, there = blind_sites(table, critical, state[:cells], flow, density, blind, joining, period_h, steps)
        flow = flow + errors.blind_model * (modelled - flow)
        moved = errors.blind_density * (there - density)
        speed = speed * (density + 1) / (density + moved + 1)
        density = density + moved
    seen, doubt = seen_densities(
        table,
        critical,
        flow * (1 + state[at_c:]),
        density * (1 + state[at_c:]),
        speed,
        joining,
        blind,
        period.arithmetic,
        errors,
    )
    for site in np.flatnonzero(period.suspect):
        covariance[at_c + site, at_c + site] += _SUSPECT_BIAS**2
    before = state[at_c:].copy()
    _predict(table, critical, state, covariance, flow, blind, joining, period_h, noise, errors)
    for i in range(cells):
        passing = (flow[i] + flow[i + 1]) / 2 * period_h
        miscounted = count_noise[i] * (passing + 1) + errors.ramp_noise * period.uncounted_veh_h[i] * period_h
        _spread(covariance, cells, i, i, miscounted / table[ctm.LENGTH, i] ** 2)
        covariance[_MEAN * cells + i, _MEAN * cells + i] += (errors.bulge * doubt[i]) ** 2 * 60 * period_h
        at = _UNEXPLAINED * cells + i
        drift = (
            errors.unexplained_drift**2 * count_noise[i]
            + (_RAMP_DRIFT * min(max(abs(state[at]) - 0.05, 0.0), 0.5)) ** 2
        )
        covariance[at, at] += drift * period_h
    for i in range(cells):
        uncorrected = seen[i] - (density[i] * before[i] + density[i + 1] * before[i + 1]) / 2
        where = np.array([_MEAN * cells + i, _SEEN_ERROR * cells + i, at_c + i, at_c + i + 1])
        weights = np.array([1.0, doubt[i], -density[i] / 2, -density[i + 1] / 2])
        variance = (errors.seen_passing * doubt[i]) ** 2 + (noise * seen[i]) ** 2
        surprise = _correct(state, covariance, where, weights, uncorrected, variance)
        grown = count_noise[i] * np.exp(errors.learning * (min(surprise, 16.0) - 1))
        count_noise[i] = min(max(grown, errors.least_count_noise), 10.0)
    # Counts cannot show a bias that all sites share, so sites are taken to be right on average.
    _correct(state, covariance, np.arange(at_c, len(state)), np.full(cells + 1, 1 / (cells + 1)), 0.0, errors.bias**2)
    mean, deviation = np.empty(cells), np.empty(cells)
    for i in range(cells):
        at, jam = _MEAN * cells + i, table[ctm.JAM_DENSITY, i]
        held = min(max(state[at], seen[i] - errors.leash * doubt[i]), seen[i] + errors.leash * doubt[i])
        mean[i] = min(max(held, 0.0), jam)
        state[i] = min(max(state[i] + mean[i] - state[at], 0.0), jam)
        own = errors.band_spread**2 * max(covariance[at, at], 0.0)
        own += (errors.band_seen * doubt[i]) ** 2
        own += (errors.band_sites * ((density[i] + density[i + 1]) / 2 - mean[i])) ** 2
        deviation[i] = np.sqrt(own + (errors.band_apart * (seen[i] - mean[i])) ** 2)
        deviation[i] *= errors.band_blind if blind[i] or blind[i + 1] else 1.0
    return mean, deviation


@compiled
def _blame_ramps(correction: Floats, unexplained: Floats, suspected: Flags) -> None:
    """Counts cannot tell a step in the sites' bias from an unexplained flow. A large one is taken to be a flow."""
    for i in range(len(unexplained)):
        step = correction[i] - correction[i + 1]
        if abs(step + unexplained[i]) > _MOST_MISMATCH and not (suspected[i] or suspected[i + 1]):
            unexplained[i] += step
            correction[: i + 1] -= step
            correction += step * (i + 1) / len(correction)


@compiled
def _predict(
    table: Floats,
    critical: Floats,
    state: Floats,
    covariance: Floats,
    flow: Floats,
    blind: Flags,
    joining: Floats,
    period_h: float,
    noise: float,
    errors: Errors,
) -> None:
    """x = F x + counts and P = F P F' + Q, with the part of Q that belongs to sites."""
    cells = table.shape[1]
    keep, counted = np.exp(-3600 * period_h / errors.seen_lasts_s), np.where(blind, 0.0, flow)
    _advance(table, state.reshape(-1, 1), flow, counted, period_h, keep)
    _advance(table, covariance, flow, counted, period_h, keep)
    _advance(table, covariance.T, flow, counted, period_h, keep)
    for i in range(cells):
        change = (flow[i] - flow[i + 1] + joining[i]) * period_h / table[ctm.LENGTH, i]
        state[i] += change
        state[_MEAN * cells + i] += change / 2
        covariance[_SEEN_ERROR * cells + i, _SEEN_ERROR * cells + i] += 1 - keep**2
    for site in range(cells + 1):
        covariance[_CORRECTION * cells + site, _CORRECTION * cells + site] += errors.bias_drift**2 * period_h
        up, down = max(site - 1, 0), min(site, cells - 1)
        error = noise * flow[site]
        if blind[site]:
            queued = min(1.0, max(0.0, 2 * max(state[up] / critical[up], state[down] / critical[down]) - 2))
            share = errors.blind_free + queued * (errors.blind_jam - errors.blind_free)
            error = (errors.blind_end if up == down else share) * table[ctm.CAPACITY, down]
        for i in range(up, down + 1):
            for j in range(up, down + 1):
                variance = (error * period_h) ** 2 / (table[ctm.LENGTH, i] * table[ctm.LENGTH, j])
                _spread(covariance, cells, i, j, variance if i == j else -variance)


@compiled
def _advance(table: Floats, rows: Floats, flow: Floats, counted: Floats, period_h: float, keep: float) -> None:
    """Multiply `rows` by F from the left, in place."""
    cells = table.shape[1]
    for i in range(cells):
        scale, at_c = period_h / table[ctm.LENGTH, i], _CORRECTION * cells + i
        for k in range(rows.shape[1]):
            change = counted[i] * rows[at_c, k] - counted[i + 1] * rows[at_c + 1, k]
            change = scale * (change + (flow[i] + flow[i + 1]) / 2 * rows[_UNEXPLAINED * cells + i, k])
            rows[_MEAN * cells + i, k] = rows[i, k] + change / 2
            rows[i, k] += change
            rows[_SEEN_ERROR * cells + i, k] *= keep


@compiled
def _spread(covariance: Floats, cells: int, i: int, j: int, variance: float) -> None:
    """Add the covariance of two cells' changes over the period. Half of a change is in the period's mean."""
    covariance[i, j] += variance
    covariance[_MEAN * cells + i, j] += variance / 2
    covariance[i, _MEAN * cells + j] += variance / 2
    covariance[_MEAN * cells + i, _MEAN * cells + j] += variance / 4


@compiled
def _correct(
    state: Floats, covariance: Floats, where: Ints, weights: Floats, measured: float, variance: float
) -> float:
    """Kalman's update for the measurement sum(weights * state[where]). Returns its squared error over its variance."""
    size = len(state)
    link, error = np.zeros(size), measured
    for n in range(len(where)):
        error -= weights[n] * state[where[n]]
        for k in range(size):
            link[k] += weights[n] * covariance[where[n], k]
    for n in range(len(where)):
        variance += weights[n] * link[where[n]]
    link /= np.sqrt(variance)
    for row in range(size):
        state[row] += link[row] * error / np.sqrt(variance)
        for k in range(size):
            covariance[row, k] -= link[row] * link[k]
    return error**2 / variance
