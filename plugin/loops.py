"""Reading the loops, once per control interval and without subscriptions."""

from typing import Any

import numpy as np

from pevflow.controller.arrays import Floats
from pevflow.sumo_networks.layout import Layout
from pevflow.sumo_networks.macro import cell_at
from pevflow.sumo_networks.scenario import Scenario

_SLOWEST_M_S = 0.3


class LoopReader:
    """SUMO's interval getters count a car that stands on a loop in two intervals, so cars are counted by name.

    Their mean speed is arithmetic. Within one lane and one interval speeds differ little, so summing flow / speed
    over lanes and intervals gives nearly the harmonic mean.
    """

    def __init__(self, scenario: Scenario, layout: Layout, connection: Any) -> None:
        self._loops, self._sites, self._cells = connection.inductionloop, layout.sites, scenario.cells
        self._per_hour = 3600 / scenario.game.interval_s
        self._sides = [
            (0 if ramp.flow_veh_h else 1, cell_at(scenario, ramp.position_m), loops)
            for ramp, loops in zip(scenario.ramps, layout.ramp_loops, strict=True)
        ]
        for station, place in zip(scenario.station, layout.stations, strict=True):
            self._sides.append((2, cell_at(scenario, station.position_m), place.entry_loops))
            self._sides.append((3, cell_at(scenario, station.position_m + station.length_m), place.return_loops))
        self._counted: dict[tuple[str, ...], set[str]] = {}

    @property
    def loops(self) -> list[str]:
        return [loop for group in (*self._sites, *(side[2] for side in self._sides)) for loop in group]

    def sample(self) -> tuple[Floats, Floats]:
        """The interval that has just ended, as `LoopFeed.push` takes it."""
        sites = []
        for loops in self._sites:
            counts = self._count(loops)
            pace = occupancy = 0.0
            for loop, count in zip(loops, counts, strict=True):
                occupancy += min(max(self._loops.getLastIntervalOccupancy(loop) / 100, 0.0), 1.0)
                if count:
                    pace += count / (3.6 * max(self._loops.getLastIntervalMeanSpeed(loop), _SLOWEST_M_S))
            sites.append((sum(counts) * self._per_hour, pace * self._per_hour, occupancy))
        sides = np.zeros((4, self._cells))
        for row, cell, loops in self._sides:
            sides[row, cell] += sum(self._count(loops)) * self._per_hour
        return np.array(sites).T, sides

    def missed(self) -> tuple[Floats, Floats]:
        """An interval that the caller stepped over."""
        return np.full((3, len(self._sites)), np.nan), np.zeros((4, self._cells))

    def _count(self, loops: tuple[str, ...]) -> list[int]:
        before, now, counts = self._counted.get(loops, set()), set[str](), []
        for loop in loops:
            vehicles = set(self._loops.getLastIntervalVehicleIDs(loop))
            counts.append(len(vehicles - before - now))
            now |= vehicles
        self._counted[loops] = now
        return counts
