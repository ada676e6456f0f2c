"""A run as the plug-in's loops count it.

SUMO's loops miss hardly anybody and its road begins empty, so the counts at a cell's two ends give the vehicles in it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pevflow.controller.arrays import Floats
from pevflow.controller.ctm import Road, at_sites
from pevflow.controller.settings import RECORD_S
from pevflow.plugin.detectors import LoopReader
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.layouts import layout_of

_DRIFT_VEH, _DRIFT_MIN = 5, 11


class Counts(NamedTuple):
    """Per minute."""

    flow_veh_h: Floats
    site_density_veh_km: Floats
    """Flow / speed."""
    sides_veh_h: Floats
    """As `Readings.side_flow_veh_h`."""
    present_veh: Floats
    """The mean number of vehicles in each cell."""

    @property
    def speed_kmh(self) -> Floats:
        """0 where nothing passed."""
        return np.asarray(self.flow_veh_h / np.maximum(self.site_density_veh_km, 1e-9))


def mean_counts(runs: Sequence[Counts]) -> Counts:
    return Counts(*(np.mean(parts, axis=0) for parts in zip(*runs, strict=True)))


def without_drift(counts: Counts, road: Road) -> Counts:
    """Trips that begin or end within a cell pass one site only. Free flow shows by how much that has added up."""
    fast = (counts.speed_kmh > 0.8 * at_sites(road.free_speed_kmh)) | (counts.flow_veh_h == 0)
    free_veh = (counts.site_density_veh_km[:, :-1] + counts.site_density_veh_km[:, 1:]) / 2 * road.length_km
    excess = pd.DataFrame(np.where(fast[:, :-1] & fast[:, 1:], counts.present_veh - free_veh, np.nan))
    drift = excess.rolling(_DRIFT_MIN, min_periods=_DRIFT_MIN // 2, center=True).median()
    drift_veh = drift.interpolate(limit_direction="both").fillna(0).to_numpy()
    drifts = np.abs(drift_veh).max(axis=0) > _DRIFT_VEH
    return counts._replace(present_veh=np.maximum(counts.present_veh - drift_veh * drifts, 0))


class Counter:
    """Steps a simulation of the scenario on, a minute at a time, and calls `control` after each control interval."""

    def __init__(self, scenario: Scenario, connection: Any, control: Callable[[], object] = lambda: None) -> None:
        self._control = control
        self._connection, self._reader = connection, LoopReader(scenario, layout_of(scenario), connection)
        self._time_s, self._step_s = scenario.time.begin_s, scenario.game.interval_s
        self._samples: list[tuple[Floats, Floats]] = []

    def run_minute(self) -> None:
        for _ in range(RECORD_S // self._step_s):
            self._time_s += self._step_s
            self._connection.simulationStep(float(self._time_s))
            self._samples.append(self._reader.sample())
            self._control()

    def last_minute(self) -> Floats:
        """The sites' flows, and their densities."""
        return np.asarray(np.mean([sites[:2] for sites, _ in self._samples[-RECORD_S // self._step_s :]], axis=0))

    def counts(self) -> Counts:
        sites, sides = (np.array(part) for part in zip(*self._samples, strict=True))
        joining = sides[:, 0] - sides[:, 1] - sides[:, 2] + sides[:, 3]
        gained = (sites[:, 0, :-1] - sites[:, 0, 1:] + joining) * self._step_s / 3600
        present = np.cumsum(gained, axis=0) - gained / 2
        parts = sites[:, 0], sites[:, 1], sides, present
        return Counts(*(part.reshape(-1, RECORD_S // self._step_s, *part.shape[1:]).mean(axis=1) for part in parts))
