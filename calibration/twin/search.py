"""Searching among diagrams and supply schedules, with SciPy's least squares."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.ctm import Road

_EFFORT = 2e8
"""Cell steps that one search may simulate. A count, not a time, so that a fit is the same on any machine."""
_CELL_SPREAD, _COMMON_SPREAD = 0.02, 0.5
"""A change of this share, in one cell's parameter or in all cells', must lower the mean square error by 1%."""
_WAVE_SPREAD = 0.1
"""The same for the wave speed's distance from the usual one, which varies little between motorways."""
_CAPACITY_SPREAD = 0.05
"""The same for all cells' capacities. Densities say little of them, and low ones hold up cars that rejoin."""
_USUAL_WAVE_KMH = 20.0
_USUAL_ERROR = 10.0
_DROP_START, _MOST_SPEED_DROP = 0.05, 0.4


class DiagramSpace:
    """Diagrams near a first one, as vectors. Parameters that no queue has shown stay as they are.

    A vector moves the wave speed, jam density, capacity and capacity drop of all cells, then each cell's jam density
    and capacity, and last the speed drop. That one gives slow traffic that is not held back a delay without a queue.
    """

    def __init__(self, road: Road, queued: Flags, least_veh_h: Floats) -> None:
        self._road, self._queued, self._least_veh_h = road, queued, least_veh_h
        self.size = 5 + 2 * road.cells

    def road(self, x: Floats) -> Road:
        """The wave speed turns the congested branch about its middle, so that it does not also shift it.

        No cell's top flow falls under `least_veh_h`. A road that is too narrow can match the densities, but it
        clears its queues too late, and so passes on the effect of a stop for too long.
        """
        x = np.clip(x, -1, 1) * self._queued.any()
        speed_drop = float(np.clip(self._road.speed_drop + x[self.size - 1], 0, _MOST_SPEED_DROP))
        first, cells = replace(self._road, speed_drop=speed_drop), self._road.cells
        wave_kmh = np.clip(first.wave_speed_kmh * np.exp(x[0]), 5, 60)
        middle = (first.jam_density_veh_km + 2 * first.critical_density_veh_km) / 3
        turned = middle + (first.jam_density_veh_km - middle) * first.wave_speed_kmh / wave_kmh
        at_capacity_kmh = first.free_speed_kmh * (1 - first.speed_drop)
        jam = turned * np.exp((x[1] + x[4 : 4 + cells]) * self._queued)
        jam = np.clip(np.maximum(jam, self._least_veh_h * (1 / wave_kmh + 1 / at_capacity_kmh)), 20, 3000)
        capacity = first.capacity_veh_h * np.exp((x[2] + x[4 + cells : 4 + 2 * cells]) * self._queued)
        capacity = np.maximum(capacity, self._least_veh_h)
        apex = jam * wave_kmh * at_capacity_kmh / (wave_kmh + at_capacity_kmh)
        drop = min(abs(_DROP_START + x[3] / 4), 0.3) if self._queued.any() else 0.0
        capacity = np.clip(np.minimum(capacity, apex), 100, 30_000)
        return replace(
            first, wave_speed_kmh=wave_kmh, capacity_veh_h=capacity, jam_density_veh_km=jam, capacity_drop=drop
        )

    def penalty(self, x: Floats) -> Floats:
        unusual = (x[0] + np.log(self._road.wave_speed_kmh / _USUAL_WAVE_KMH).mean()) / _WAVE_SPREAD
        common = np.append(x[[1, 3, self.size - 1]] / _COMMON_SPREAD, x[2] / _CAPACITY_SPREAD)
        return np.concatenate([[unusual], common, x[4 : self.size - 1] / _CELL_SPREAD / self._road.cells**0.5])


class SupplySpace:
    """Log factors on the supply, with straight lines between knots, wherever the supply holds traffic back."""

    def __init__(self, limited: Flags, rows_per_knot: int, most_knots: int = 60) -> None:
        rows = np.flatnonzero(limited)
        spacing = max(rows_per_knot, -(-len(rows) // most_knots))
        self._limited, self._knots = (
            limited,
            np.unique(np.concatenate([rows // spacing, -(-rows // spacing)])) * spacing,
        )
        self.size = len(self._knots)

    def factors(self, x: Floats) -> Floats:
        if not self.size:
            return np.ones(len(self._limited))
        return np.exp(np.interp(np.arange(len(self._limited)), self._knots, np.clip(x, -1, 1)) * self._limited)

    def penalty(self, x: Floats) -> Floats:
        return np.asarray(x / (0.1 * max(self.size, 1) ** 0.5))


def regularised(errors: Floats, *penalties: Floats) -> Floats:
    """Penalties weigh in proportion to the errors, so they do not bend a fit to data that the model can match."""
    return np.concatenate([errors, np.concatenate(penalties) * np.linalg.norm(errors) / _USUAL_ERROR])


def minimise(residuals: Callable[[Floats], Floats], starts: Sequence[Floats], cell_steps: int) -> Floats:
    """The best of local searches. The CTM has kinks, so slopes are taken over a wide step and then a narrow one."""
    rounds = int(np.clip(_EFFORT / (cell_steps * len(starts[0]) * len(starts) * 2), 2, 25))
    found = []
    with threadpool_limits(1):  # More threads are no faster here, and their number would change the result.
        for x in starts:
            for step in (0.01, 0.002):
                x = least_squares(residuals, x, _slopes(residuals, step), x_scale=0.05, max_nfev=rounds, ftol=1e-4).x
            found.append(x)
    return min(found, key=lambda x: float(np.sum(residuals(x) ** 2)))


def _slopes(residuals: Callable[[Floats], Floats], step: float) -> Callable[[Floats], Floats]:
    def slopes(x: Floats) -> Floats:
        here = residuals(x)
        return np.column_stack([(residuals(x + step * unit) - here) / step for unit in np.eye(len(x))])

    return slopes


def diagram_keys(road: Road) -> dict[str, object]:
    """A diagram as the keys of a scenario's table."""
    return {
        "free_speed_kmh": np.round(road.free_speed_kmh, 1).tolist(),
        "wave_speed_kmh": np.round(road.wave_speed_kmh[: None if np.ptp(road.wave_speed_kmh) else 1], 1).tolist(),
        "capacity_veh_h": np.round(road.capacity_veh_h).tolist(),
        "jam_density_veh_km": np.round(road.jam_density_veh_km, 1).tolist(),
        "capacity_drop": round(float(road.capacity_drop), 3),
        "speed_drop": round(float(road.speed_drop), 3),
    }
