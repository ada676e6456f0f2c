"""What a fit minimises: the errors at the loops, and how far its parameters stray from the plausible.

Errors enter as logarithms of their mean squares, as in a likelihood with unknown variance. So clean counts weigh
more than noisy ones, and one bad day cannot outweigh the rest.
"""

from collections.abc import Sequence

import numpy as np

from pevflow.calibration.ctm.diagram import ASSUMED_WAVE_KMH
from pevflow.calibration.ctm.model import RAMP_UNIT_VEH_H, Blocks, Outputs, Values
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.scores import FLOW_BLOCK_S, SPEED_BLOCK_S
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.ctm import CRAWL_KMH

_SPEED_NOISE_KMH, _FLOW_NOISE = 3.0, 0.02
# Weights beside that of the speeds, which is 1.
_FLOW_WEIGHT, _TRAVEL_WEIGHT = 1.0, 80.0
_BALANCE_WEIGHT, _BALANCE_NOISE = 0.6, 0.007
_LARGE_RAMP, _LARGE_RAMP_SPREAD = 900 / RAMP_UNIT_VEH_H, 0.04
# Each of the rest is a spread: a departure of this size everywhere adds 1 to the loss. _COUNT is in units of the
# road's own miscounts, and _RAMP_COST is the cost of a mean ramp of one unit.
_WAITING_VEH = 1000.0
_DAY_RAMP, _DAY_RAMP_STEP, _DAY_DEMAND, _DAY_SUPPLY = 0.07, 0.07, 0.1, 0.3
_DAY_TOTAL = 0.03
_DAY_CONDITIONS = np.array([0.3, 0.5, 0.15, 0.3, 0.3])
_RAMP, _RAMP_STEP, _RAMP_COST = 0.25, 0.07, 1.5
_FREE, _WAVE, _COMMON_WAVE, _CAPACITY, _PLATEAU, _COUNT = 0.35, 1.0, 1.5, 2.0, 2.0, 4.0


class Misfit:
    """The errors of 5-minute means after the lead-in, and of the total time on the road.

    That time is compared with the one that the days' flows and speeds give, times `travel_factor`.
    """

    def __init__(self, days: Sequence[Observed], travel_factor: float = 1.0) -> None:
        first = days[0]
        self._lead = first.lead
        flow, speed = (np.array([getattr(d, key)[d.lead :] for d in days]) for key in ("flow_veh_h", "speed_kmh"))
        self._blocks = Blocks(max(1, SPEED_BLOCK_S // first.interval_s), flow.shape[1])
        counted = ~np.isnan(flow)
        usual_veh_h = np.nansum(flow, axis=1, keepdims=True) / np.maximum(counted.sum(axis=1, keepdims=True), 1)
        self._flows, self._speeds = _Readings(flow, self._blocks), _Readings(speed, self._blocks)
        self._gains = _Readings(np.diff(flow), Blocks(max(1, FLOW_BLOCK_S // first.interval_s), flow.shape[1]))
        self._flow_unit = np.maximum(usual_veh_h, 500)
        self._site_km = np.convolve(first.length_km / 2, [1, 1]) * ~np.isnan(flow + speed)
        self._travel = travel_factor * np.maximum(
            np.nansum(self._site_km * flow / np.maximum(speed, CRAWL_KMH), axis=(1, 2)), 1
        )

    def __call__(self, out: Outputs, share: float = 1.0) -> tuple[Floats, Outputs]:
        """Each day's loss, and the gradient of their sum by the outputs.

        A road with no jam passes every count on, and a jam anywhere mends the total time. Both are traps, so a search
        counts only a `share` of all but the speeds until the jam is in place.
        """
        flow, speed = out.flow_veh_h[:, self._lead :], out.speed_kmh[:, self._lead :]
        by = Outputs(np.zeros(out.flow_veh_h.shape), np.zeros(out.flow_veh_h.shape), np.zeros(out.waiting_veh.shape))
        by_flow, by_speed = by.flow_veh_h[:, self._lead :], by.speed_kmh[:, self._lead :]
        loss = np.mean((out.waiting_veh / _WAITING_VEH) ** 2, axis=1)
        by.waiting_veh[:] = 2 * out.waiting_veh / _WAITING_VEH**2 / out.waiting_veh.shape[1]
        for (square, slope), noise, weight, target in (
            (self._flows.errors(flow, self._flow_unit), _FLOW_NOISE, share * _FLOW_WEIGHT, by_flow),
            (self._speeds.errors(speed), _SPEED_NOISE_KMH, 1.0, by_speed),
        ):
            loss += weight * np.log1p(square / noise**2)
            target += weight * slope / (square + noise**2)[:, None, None]
        square, slope = self._balance(flow)
        loss += share * _BALANCE_WEIGHT * np.log1p(square / _BALANCE_NOISE**2)
        by_flow += share * _BALANCE_WEIGHT * slope / (square + _BALANCE_NOISE**2)[:, None, None]
        pace = self._site_km / np.maximum(speed, CRAWL_KMH) / self._travel[:, None, None]
        excess = np.sum(pace * flow, axis=(1, 2)) - 1
        loss += share * _TRAVEL_WEIGHT * excess**2
        pace *= 2 * share * _TRAVEL_WEIGHT * excess[:, None, None]
        by_flow += pace
        by_speed -= pace * flow * (speed > CRAWL_KMH) / np.maximum(speed, CRAWL_KMH)
        return loss, by

    def _balance(self, flow: Floats) -> tuple[Floats, Floats]:
        """The errors of what each cell gains or loses per quarter of an hour. They hold the ramps to the counts."""
        square, slope = self._gains.errors(np.diff(flow), (self._flow_unit[..., 1:] + self._flow_unit[..., :-1]) / 2)
        return square, -np.diff(slope, prepend=0, append=0)


class _Readings:
    """Measurements by day, interval and site, of which some are missing."""

    def __init__(self, values: Floats, blocks: Blocks) -> None:
        known = 1.0 * ~np.isnan(values)
        counts = blocks.sums(known)
        self._values, self._blocks = np.nan_to_num(values), blocks
        self._weights = known / np.maximum(blocks.spread(counts), 1)
        self._count = np.maximum(np.count_nonzero(counts, axis=(1, 2)), 1)

    def errors(self, model: Floats, unit: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Each day's mean square error of block means, and its gradient."""
        errors = self._blocks.sums((model - self._values) * self._weights) / unit
        slope = self._blocks.spread(2 * errors / unit / self._count[:, None, None]) * self._weights
        return np.sum(errors**2, axis=(1, 2)) / self._count, slope


def day_penalty(x: Values, unseen_demand: Flags) -> tuple[Floats, Values]:
    """Each day's cost of departing from the usual ramps and road and from its own counts, and the gradient.

    Args:
        x: The parameters.
        unseen_demand: By day and block, where the first site queues or has no count, so that demand is less sure.
    """
    demand = np.where(unseen_demand, 3 * _DAY_DEMAND, _DAY_DEMAND)
    spreads: dict[str, Floats | float] = {
        "joining": _DAY_RAMP,
        "leaving": _DAY_RAMP,
        "demand": demand,
        "supply": _DAY_SUPPLY,
    }
    cost, by = np.zeros(len(demand)), {}
    for name, spread in (spreads | {"conditions": _DAY_CONDITIONS}).items():
        values = x[f"day_{name}"]
        size = 1 if name == "conditions" else values[0].size
        cost += np.sum((values / spread).reshape(len(cost), -1) ** 2, axis=1) / size
        by[f"day_{name}"] = 2 * values / np.square(spread) / size
    excess = x["day_demand"].mean(axis=1) / _DAY_TOTAL  # All who came are counted in the end.
    cost += excess**2
    by["day_demand"] += 2 * excess[:, None] / _DAY_TOTAL / x["day_demand"].shape[1]
    for name in ("day_joining", "day_leaving"):
        steps = np.diff(x[name], axis=1) / _DAY_RAMP_STEP
        cost += np.sum(steps**2, axis=(1, 2)) / x[name][0].size
        by[name] -= 2 * np.diff(steps, axis=1, prepend=0, append=0) / _DAY_RAMP_STEP / x[name][0].size
    return cost, by


def road_penalty(x: Values, first: Values, count_spread: float) -> Values:
    """The gradient of the cost of straying from the first guess, and of ramps that are large or unsteady."""
    by = {}
    spreads = {"free": _FREE, "capacity": _CAPACITY, "plateau": _PLATEAU, "count": _COUNT * count_spread}
    for name, spread in spreads.items():
        by[name] = 2 * (x[name] - first[name]) / spread**2 / len(x[name])
    wave = x["wave"].mean()
    by["wave"] = 2 * ((x["wave"] - wave) / _WAVE**2 + (wave - np.log(ASSUMED_WAVE_KMH)) / _COMMON_WAVE**2)
    by["wave"] /= len(x["wave"])
    for name in ("joining", "leaving"):
        bends = np.diff(np.diff(x[name], axis=0), axis=0, prepend=0, append=0)
        by[name] = (_RAMP_COST + 2 * x[name] / _RAMP**2 - 2 * bends / _RAMP_STEP**2) / x[name].size
    by["joining"] += 2 * np.maximum(x["joining"] - _LARGE_RAMP, 0) / _LARGE_RAMP_SPREAD**2 / x["joining"].size
    return by | {"drop": 2 * x["drop"], "speed_drop": 0.5 * x["speed_drop"]}
