"""The CTM fitted to SUMO's own loops, since that is the road which the controller steers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pevflow.calibration.scores import SPEED_BLOCK_S, block_means
from pevflow.calibration.sumo.counts import Counts, mean_counts, without_drift
from pevflow.calibration.twin.first_guess import (
    Guess,
    first_supply,
    guesses,
    over_whole_cells,
    queued_cells,
    queued_sites,
    with_cell_speeds,
    with_free_branch,
    with_priorities,
)
from pevflow.calibration.twin.responses import Responses
from pevflow.calibration.twin.search import DiagramSpace, SupplySpace, diagram_keys, minimise, regularised
from pevflow.controller import ctm
from pevflow.controller.arrays import Flags, Floats
from pevflow.controller.ctm import Road
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view
from pevflow.scenario.profiles import DAY_S, Profile
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.generate.geometry import RAMP_M

_TOTAL_WEIGHT, _RESPONSE_WEIGHT = 6, 3
"""Of the error in the mean number of vehicles, which gives the delay, and of that in the difference that stops make."""
_CLEARLY_BETTER = 0.7
"""The share of the squared error for which a bottleneck is moved to the end of its cell."""
_GAP_STEP = 4
"""The change of a gap share per unit of the search, whose other parameters are log factors."""


class Fitted(NamedTuple):
    road: Road
    supply_veh_h: Profile | None
    end_capacity_veh_h: float | None


def with_twin(scenario: Scenario, runs: Sequence[Counts], responses: Responses | None = None) -> Scenario:
    """The scenario with a [twin] table for the mean of runs in which nobody stops, and for `responses` to stops."""
    road, supply, end_veh_h = fit_to_counts(scenario, mean_counts(runs), responses)
    own = np.any(road.ramp_priority != ctm_view.road_of(scenario, scenario.road).ramp_priority)
    priority = road.table[ctm.PRIORITY].tolist() if own else []
    more = {"supply_veh_h": supply, "end_capacity_veh_h": end_veh_h, "ramp_priority": priority}
    return scenario.with_values({"twin": diagram_keys(road) | more})


def fit_to_counts(scenario: Scenario, counts: Counts, responses: Responses | None = None) -> Fitted:
    """The diagram and supply whose densities, and queues before the road, are nearest to the counted ones.

    One day's traffic does not show whether slow traffic is held back or merely slow, and the effect of a stop hangs
    on that. `responses` show it, and are then matched too, starting from the scenario's stop effects.
    """
    first = ctm_view.road_of(scenario, scenario.road)
    if scenario.attached:
        counts = without_drift(counts, first)
    else:
        counts = over_whole_cells(scenario, counts)
        first = with_cell_speeds(with_free_branch(first, counts), counts)
    if responses:
        first = replace(first, stops=ctm_view.road_of(scenario, scenario.twin).stops, unfilled_share=0.0)
    queued = queued_sites(first, counts)
    if not scenario.attached:
        due_veh_h = ctm_view.inputs_of(scenario, RECORD_S, len(queued)).sides[:, ctm.RAMP_DEMAND]
        first = with_priorities(first, counts, queued, due_veh_h)
    # A user's network has no [twin], so a bottleneck at its end would have no key.
    starts = [guess for guess in guesses(first, counts, queued) if not (scenario.attached and guess.end_veh_h)]
    searches = [_Search(scenario, counts, queued, guess) for guess in starts]
    found = [search.alone() for search in searches]
    later = searches[-1].cost(found[-1]) < _CLEARLY_BETTER * searches[0].cost(found[0])
    search, x = searches[-later], found[-later]
    return search.fitted(search.together(x, responses) if responses else x)


class _Search:
    """Its vectors hold the diagram's parameters, the supply's, the end's capacity, and last the gap share."""

    def __init__(self, scenario: Scenario, counts: Counts, queued: Flags, guess: Guess) -> None:
        seen, minutes, first = queued_cells(queued), len(counts.flow_veh_h), guess.road
        seen[1:] |= seen[:-1]  # The cell after a queue is its bottleneck.
        self._begin_s, self._counts, self._guess = scenario.time.begin_s, counts, guess
        self._diagrams = DiagramSpace(first, seen, guess.least_veh_h)
        self._inputs = ctm_view.inputs_of(scenario, RECORD_S, minutes)
        self._limit_veh_h, self._limited = first_supply(scenario, counts, queued[:, -1])
        self._supplies = SupplySpace(self._limited, SPEED_BLOCK_S // RECORD_S)
        self._entered_veh_h = counts.flow_veh_h[:, 0] + counts.sides_veh_h[:, 0].sum(axis=1)
        if not scenario.attached:  # The CTM's ramps have no length, so those who drive along one count as entered.
            ramp_h = RAMP_M / 1000 / scenario.drivers.ramp_speed_kmh
            on_ramps_veh = self._inputs.sides[:, ctm.RAMP_DEMAND].sum(axis=1) * ramp_h
            self._entered_veh_h += np.diff(on_ramps_veh, prepend=0) * 3600 / RECORD_S
        self._steps = minutes * (first.substeps(RECORD_S) + 4) * first.cells

    def alone(self) -> Floats:
        """The best for the runs in which nobody stops: first the diagram, and then all of it."""
        size = self._diagrams.size
        starts, rest = np.zeros((3, size)), np.zeros(self._supplies.size + 2)
        starts[:, 2] = 0, -0.05, 0.05
        # The heavy weight on the total would at first trap the search among the CTM's kinks.
        best = minimise(lambda x: self._residuals(np.append(x, rest), total_weight=1), list(starts), self._steps)
        lower = np.append(np.full(self._supplies.size, -0.02), [0, 0])
        shifts = [rest, lower] if self._supplies.size else [rest]
        return minimise(self._residuals, [np.append(best, shift) for shift in shifts], self._steps)

    def together(self, x: Floats, responses: Responses) -> Floats:
        """The best for those runs and the `responses`, from `x`, from its diagram alone, and with more gaps."""
        size = self._diagrams.size
        starts = [x, np.append(x[:size], np.zeros(len(x) - size)), np.append(x[:-1], 0.2 / _GAP_STEP)]
        return minimise(lambda x: self._residuals(x, responses), starts, self._steps)

    def cost(self, x: Floats) -> float:
        return float(np.sum(self._residuals(x) ** 2))

    def fitted(self, x: Floats) -> Fitted:
        road, supply_veh_h, end_veh_h = self._unpack(x)
        profile = Profile.of(self._begin_s, RECORD_S, supply_veh_h) if self._limited.any() else None
        narrower = round(end_veh_h) < round(road.capacity_veh_h[-1])
        return Fitted(road, profile, round(end_veh_h) if narrower else None)

    def _unpack(self, x: Floats) -> tuple[Road, Floats, float]:
        road, stops = self._diagrams.road(x), self._guess.road.stops
        key = "gap_share" if stops.gap_share else "end_gap_share"
        stops = stops._replace(**{key: float(np.clip(getattr(stops, key) + _GAP_STEP * x[-1], 0, 1))})
        end_veh_h = min((self._guess.end_veh_h or np.inf) * np.exp(np.clip(x[-2], -1, 1)), road.capacity_veh_h[-1])
        held_veh_h = self._limit_veh_h * self._supplies.factors(x[self._diagrams.size : -2])
        supply_veh_h = np.minimum(np.where(self._limited, held_veh_h, np.inf), end_veh_h)
        return replace(road, stops=stops), supply_veh_h, max(float(end_veh_h), 100)

    def _residuals(self, x: Floats, responses: Responses | None = None, total_weight: float = _TOTAL_WEIGHT) -> Floats:
        road, supply_veh_h, _ = self._unpack(x)
        trace = ctm.simulate(road, road.state(), replace(self._inputs, supply_veh_h=supply_veh_h), RECORD_S)
        cells = trace[:, ctm.MEAN_DENSITY, :-1] - self._counts.present_veh / road.length_km
        entered_veh_h = trace[:, ctm.FLOW, 0] + trace[:, ctm.ON_RAMP].sum(axis=1)
        waiting_veh = np.cumsum(self._entered_veh_h - entered_veh_h) * RECORD_S / 3600
        total = (cells @ road.length_km + waiting_veh) / road.length_km.sum()
        errors = [block_means(cells, 2).ravel(), block_means(total, 5), total_weight * total.mean(keepdims=True)]
        if responses:
            since = (responses.begin_s - self._begin_s) % DAY_S // RECORD_S
            missed_veh = responses.errors_veh(road, supply_veh_h[since:])
            errors.append(_RESPONSE_WEIGHT * responses.trust * missed_veh.ravel() / road.length_km.sum())
        scaled = np.concatenate([part / part.size**0.5 for part in errors])
        return regularised(scaled, self._diagrams.penalty(x), self._supplies.penalty(x[self._diagrams.size : -2]))
