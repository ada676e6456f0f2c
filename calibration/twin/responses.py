"""The difference that fixed stops make to the number of vehicles, in SUMO and in a CTM that is given those stops."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.twin.probes import Probe
from pevflow.controller import ctm
from pevflow.controller.arrays import Floats
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view

_TELLING_CHANCE_VEH = 15.0
"""Chance of this size is about what a good twin misses by, and halves the variance that is the twin's to explain."""


class Responses:
    """With N(t) the vehicles on the road or waiting to enter it, a run's response is N(t) - N_free(t).

    The difference takes out the CTM's error without stops.
    """

    def __init__(self, probes: Sequence[Probe], runs: Sequence[Counts]) -> None:
        scenario, pairs = probes[0].scenario, list(zip(probes, runs, strict=True))
        self.begin_s = scenario.time.begin_s
        self._inputs = inputs = ctm_view.inputs_of(scenario, RECORD_S, probes[0].minutes)
        free = {probe.seed: _counted_veh(inputs, run) for probe, run in pairs if not probe.flow_veh_h}
        usual_veh = np.mean(list(free.values()), axis=0)
        self._sides, self._seen_veh = [], []
        for probe, run in pairs:
            if probe.flow_veh_h:
                ramps, stops = inputs.sides[:, : ctm.TO_STATION], run.sides_veh_h[:, ctm.TO_STATION :]
                self._sides.append(np.concatenate([ramps, stops], axis=1))
                # A user's flows may be random, and then only the same seed has the same demand.
                self._seen_veh.append(
                    _counted_veh(inputs, run) - (free[probe.seed] if scenario.attached else usual_veh)
                )
        variance = np.var(list(free.values()), axis=0, ddof=1).mean() * (1 + 1 / len(free))
        self.trust = float(1 / (1 + variance / _TELLING_CHANCE_VEH**2))
        """Near 1 where runs without stops are alike, and near 0 where a response is mostly chance."""

    def errors_veh(self, road: ctm.Road, supply_veh_h: Floats) -> Floats:
        """The CTM's responses less SUMO's, by run and minute. The supply is per minute from `begin_s`."""
        inputs = replace(self._inputs, supply_veh_h=supply_veh_h[: len(self._inputs.supply_veh_h)])
        modelled = np.array([_modelled_veh(road, replace(inputs, sides=sides)) for sides in self._sides])
        return np.asarray(modelled - _modelled_veh(road, inputs) - self._seen_veh)


def _modelled_veh(road: ctm.Road, inputs: ctm.Inputs) -> Floats:
    trace = ctm.simulate(road, road.state(), inputs, RECORD_S)
    return np.asarray(trace[:, ctm.MEAN_DENSITY, :-1] @ road.length_km + trace[:, ctm.QUEUED, 0])


def _counted_veh(inputs: ctm.Inputs, run: Counts) -> Floats:
    due_veh_h = inputs.demand_veh_h + inputs.sides[:, ctm.RAMP_DEMAND].sum(axis=1)
    held_veh = (due_veh_h - run.flow_veh_h[:, 0] - run.sides_veh_h[:, 0].sum(axis=1)) * RECORD_S / 3600
    return np.asarray(run.present_veh.sum(axis=1) + np.cumsum(held_veh) - held_veh / 2)
