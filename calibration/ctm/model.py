"""The CTM of several days as a function of what a fit may change, with the gradients of its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pevflow.calibration.ctm import adjoint
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.scores import SPEED_BLOCK_S
from pevflow.controller import ctm
from pevflow.controller.arrays import Flags, Floats

Values = dict[str, Floats]
"""Parameters, or a gradient, by name.

All days share, per cell, the logarithms `free`, `wave` and `capacity`, and `plateau`: the logarithm of the jam
density over that of a triangular diagram. They also share `drop`, `speed_drop`, the logarithm `count` of each site's
count factor, and per quarter of an hour and cell `joining` (in units of RAMP_UNIT_VEH_H) and `leaving` (a share).
Each day has its own `day_joining` and `day_leaving`, which are added to those, log factors `day_demand` and
`day_supply` on the end sites' counts, and `day_conditions`: what it adds to CONDITIONS, and a log factor on all
on-ramps.
"""
CONDITIONS = ("free", "wave", "capacity", "plateau")
RAMP_STEP_S = 900
RAMP_UNIT_VEH_H = 6000.0
MOST_LEAVING = 0.85
_OPEN_VEH_H = 1e5


class Outputs(NamedTuple):
    """By day, interval and site. Flows are as the site would count them."""

    flow_veh_h: Floats
    speed_kmh: Floats
    waiting_veh: Floats
    """By day and interval: before the first site and on the on-ramps."""


@dataclass(frozen=True)
class Blocks:
    """Groups of intervals, along the second axis of an array."""

    rows: int
    total: int

    @property
    def count(self) -> int:
        return -(-self.total // self.rows)

    def spread(self, values: Floats) -> Floats:
        return values if self.rows == 1 else np.repeat(values, self.rows, axis=1)[:, : self.total]

    def sums(self, values: Floats) -> Floats:
        return values if self.rows == 1 else np.add.reduceat(values, np.arange(0, self.total, self.rows), axis=1)


class Model:
    """Of each day it reads only the end sites: their counts, and when the last one queues."""

    def __init__(
        self,
        days: Sequence[Observed],
        arrivals_veh_h: Floats,
        limited: Flags,
        approach_m: float,
        priority: Floats | float,
    ) -> None:
        first = days[0]
        self.length_km, self.interval_s, self.limited = first.length_km, first.interval_s, limited
        self._approach_m, self._priority, rows = approach_m, priority, len(first.flow_veh_h)
        self.ramp_blocks = Blocks(max(1, RAMP_STEP_S // self.interval_s), rows)
        self.end_blocks = Blocks(max(1, SPEED_BLOCK_S // self.interval_s), rows)
        self._first_veh_h, self._last_veh_h = arrivals_veh_h, np.array([d.filled_flow_veh_h[:, -1] for d in days])
        self._tape: Floats = np.zeros(0)
        self._lags: tuple[float, Floats, Floats] = -1, self._tape, self._tape

    def plain_days(self) -> Values:
        """Days that follow their counts and the usual ramps."""
        days, ramps = len(self.limited), (self.ramp_blocks.count, len(self.length_km))
        values = {f"day_{name}": np.zeros((days, *ramps)) for name in ("joining", "leaving")}
        values |= {f"day_{name}": np.zeros((days, self.end_blocks.count)) for name in ("demand", "supply")}
        return values | {"day_conditions": np.zeros((days, len(CONDITIONS) + 1))}

    def tables(self, x: Values) -> Floats:
        """Each day's `Road.table`. The jam density is (rho_c + q_max / w) exp(plateau), in veh/km."""
        free, wave, capacity, plateau = (
            np.exp(x[name] + x["day_conditions"][:, [i]]) for i, name in enumerate(CONDITIONS)
        )
        tables = np.zeros((len(free), ctm.SPEED_DROP + 1, len(self.length_km)))
        tables[:, ctm.LENGTH], tables[:, ctm.PRIORITY] = self.length_km, self._priority
        tables[:, ctm.FREE_SPEED], tables[:, ctm.WAVE_SPEED], tables[:, ctm.CAPACITY] = free, wave, capacity
        tables[:, ctm.JAM_DENSITY] = capacity * (1 / (free * (1 - x["speed_drop"])) + 1 / wave) * plateau
        tables[:, ctm.DROP], tables[:, ctm.SPEED_DROP] = x["drop"], x["speed_drop"]
        return tables

    def ramps(self, x: Values) -> tuple[Floats, Floats]:
        """On-ramp flows in veh/h and off-ramp shares, by day, quarter of an hour and cell."""
        level = RAMP_UNIT_VEH_H * np.exp(x["day_conditions"][:, -1, None, None])
        joining = level * np.maximum(x["joining"] + x["day_joining"], 0)
        return joining, np.clip(x["leaving"] + x["day_leaving"], 0, MOST_LEAVING)

    def ends(self, x: Values) -> tuple[Floats, Floats]:
        """The flow that sets off, and the supply past the last site, in veh/h by day and interval."""
        early = self._first_veh_h @ self._lag(x, ahead=True)
        demand = early * np.exp(self.end_blocks.spread(x["day_demand"]) - x["count"][0])
        supply = self._last_veh_h * np.exp(self.end_blocks.spread(x["day_supply"]) - x["count"][-1])
        return demand, np.where(self.limited, supply, _OPEN_VEH_H)

    def run(self, x: Values, rounding: float = 0.0, end_rounding: float = 0.0) -> Outputs:
        """Simulate every day, and keep what `gradient` needs."""
        tables, (joining, leaving), (demand, supply) = self.tables(x), self.ramps(x), self.ends(x)
        inputs = np.zeros((*demand.shape, 3, len(self.length_km) + 1))
        inputs[:, :, adjoint.JOINING, :-1] = self.ramp_blocks.spread(joining)
        inputs[:, :, adjoint.LEAVING, :-1] = self.ramp_blocks.spread(leaving)
        inputs[:, :, adjoint.ENDS, 0], inputs[:, :, adjoint.ENDS, -1] = demand @ self._lag(x), supply
        fastest_kmh = np.maximum(tables[:, ctm.FREE_SPEED], tables[:, ctm.WAVE_SPEED])
        steps = max(1, math.ceil(self.interval_s / 3600 * np.max(fastest_kmh / self.length_km) - 1e-9))
        if self._tape.shape != (shape := (*demand.shape, steps, inputs.shape[-1], 6)):
            self._tape = np.zeros(shape)
        self._step_h, roundings = self.interval_s / 3600 / steps, np.append(0 * self.length_km + rounding, end_rounding)
        roundings[0] = 0
        days = zip(tables, inputs, self._tape, strict=True)
        out = np.array([adjoint.forward(table, day, self._step_h, roundings, tape) for table, day, tape in days])
        flow, density = out[:, :, adjoint.FLOW], np.maximum(out[:, :, adjoint.DENSITY, :-1], 1e-9)
        staying = 1 - inputs[:, :, adjoint.LEAVING, :-1]
        speed = np.where(density > 1e-9, flow[..., 1:] / staying / density, tables[:, None, ctm.FREE_SPEED])
        self._kept = x, tables, inputs, demand, joining, leaving, flow, density, staying, speed
        return Outputs(flow * np.exp(x["count"]), ctm.at_sites(speed), out[:, :, adjoint.WAITING, 0])

    def gradient(self, by: Outputs) -> Values:
        """From a loss's gradient by the outputs of the last run, its gradient by the parameters."""
        x, tables, inputs, demand, joining, leaving, flow, density, staying, speed = self._kept
        by_speed = (by.speed_kmh[..., :-1] + by.speed_kmh[..., 1:]) / 2
        by_speed[..., 0] += by.speed_kmh[..., 0] / 2
        by_speed[..., -1] += by.speed_kmh[..., -1] / 2
        by_speed *= density > 1e-9
        by_out = np.zeros(inputs.shape)
        by_out[:, :, adjoint.FLOW] = by.flow_veh_h * np.exp(x["count"])
        by_count = np.sum(by_out[:, :, adjoint.FLOW] * flow, axis=(0, 1))
        by_out[:, :, adjoint.FLOW, 1:] += by_speed / staying / density
        by_out[:, :, adjoint.DENSITY, :-1], by_out[:, :, adjoint.WAITING, 0] = (
            -by_speed * speed / density,
            by.waiting_veh,
        )
        days = zip(tables, inputs, self._tape, by_out, strict=True)
        found = [adjoint.backward(table, day, self._step_h, tape, seed) for table, day, tape, seed in days]
        by_tables, by_inputs = (np.array(part) for part in zip(*found, strict=True))
        by_demand = (by_inputs[:, :, adjoint.ENDS, 0] @ self._lag(x).T) * demand
        by_supply = by_inputs[:, :, adjoint.ENDS, -1] * inputs[:, :, adjoint.ENDS, -1]
        by_count[0] -= by_demand.sum()
        by_count[-1] -= by_supply.sum()
        by_joining = self.ramp_blocks.sums(by_inputs[:, :, adjoint.JOINING, :-1])
        by_leaving = self.ramp_blocks.sums(by_inputs[:, :, adjoint.LEAVING, :-1] + by_speed * speed / staying)
        by_level = np.sum(by_joining * joining, axis=(1, 2))
        by_joining *= RAMP_UNIT_VEH_H * np.exp(x["day_conditions"][:, -1, None, None])
        # A ramp that a day has shut still passes on a gradient that would open it.
        by_joining *= (joining > 0) | (by_joining < 0)
        by_leaving *= (leaving > 0) | (by_leaving < 0)
        diagram = _by_diagram(tables, by_tables)
        conditions = np.column_stack([*(diagram[name].sum(axis=1) for name in CONDITIONS), by_level])
        shared = diagram | {"joining": by_joining, "leaving": by_leaving}
        return {name: values.sum(axis=0) for name, values in shared.items()} | {
            "count": by_count,
            "day_joining": by_joining,
            "day_leaving": by_leaving,
            "day_demand": self.end_blocks.sums(by_demand),
            "day_supply": self.end_blocks.sums(by_supply),
            "day_conditions": conditions,
        }

    def _lag(self, x: Values, ahead: bool = False) -> Floats:
        """The matrix that delays a flow by the time on the approach, or with `ahead` advances it."""
        lag = round(3.6 * self._approach_m / math.exp(x["free"][0])) / self.interval_s
        if self._lags[0] != lag:
            rows = np.arange(self.end_blocks.total)
            delay = np.maximum(1 - np.abs(rows - rows[:, None] - lag), 0)
            advance = delay.T.copy()
            advance[-1] += 1 - advance.sum(axis=0)
            self._lags = lag, delay, advance
        return self._lags[2] if ahead else self._lags[1]


def some_days(x: Values, days: Sequence[int]) -> Values:
    """The shared parameters, with only these days' own."""
    return {name: values[list(days)] if name.startswith("day_") else values for name, values in x.items()}


def _by_diagram(tables: Floats, by_tables: Floats) -> Values:
    """The chain rule through `Model.tables`, by day."""
    free, wave, slowing = tables[:, ctm.FREE_SPEED], tables[:, ctm.WAVE_SPEED], tables[:, ctm.SPEED_DROP]
    by_log = tables * by_tables
    by_jam = by_log[:, ctm.JAM_DENSITY]
    by_critical = by_jam * wave / (wave + free * (1 - slowing))
    return {
        "free": by_log[:, ctm.FREE_SPEED] - by_critical,
        "wave": by_log[:, ctm.WAVE_SPEED] - by_jam + by_critical,
        "capacity": by_log[:, ctm.CAPACITY] + by_jam,
        "plateau": by_jam,
        "drop": by_tables[:, ctm.DROP].sum(axis=1, keepdims=True),
        "speed_drop": (by_tables[:, ctm.SPEED_DROP] + by_critical / (1 - slowing)).sum(axis=1, keepdims=True),
    }
