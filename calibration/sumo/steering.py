"""Runs that are steered towards the data, to find in one run what would otherwise take many.

Steering serves only the search. What is saved, and scored, is frozen and does not react to the traffic.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, uniform_filter1d

from pevflow.calibration.ctm.expected import with_expected_speeds
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.sumo import drivers
from pevflow.calibration.sumo.counts import Counter
from pevflow.calibration.sumo.traits import MOVING, QUEUED, Traits
from pevflow.controller.arrays import Flags, Floats, Ints
from pevflow.controller.ctm import at_sites
from pevflow.controller.settings import RECORD_S
from pevflow.scenario import ctm_view
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.generate.geometry import segments
from pevflow.sumo_networks.generate.vehicle_types import KINDS, local_type, time_gap_s

_NECK_CATCH_UP_S = 900.0
"""The time in which a bottleneck means to make up a difference in the vehicles that queue before it."""
_CRAWL_KMH = 2.0
_SLOW = 0.8
"""Below this share of the free speed, something beyond the last site holds traffic back."""
_UNDER_LIMIT = 0.75
"""Slow traffic that does not queue drives at about this share of the limit."""
_SAME_JAM_MIN = 15
_REACH_M, _EXCESS_LANE_VEH, _MOST_LOG_CHANGE = 4000, 50, 0.5
"""With this many vehicles a lane too many within that reach of the last site, the limit would rise e-fold."""
_LEAST_NECK_S, _NECK_GAP = 1200, 1.15
_FLOW_PER_GAP = 0.7
"""The share by which a bottleneck's flow falls per share by which its time gap grows: about T / (T + s / v)."""


class Target(NamedTuple):
    """What the real road did in each minute of a run."""

    limit_kmh: Floats
    """The speed limit after the last site that its readings call for. Infinite where nothing held traffic back."""
    expected_kmh: Floats
    """The speeds that the two end sites suggest for each site. NaN where they are no guide."""
    necks: Ints
    """The sites whose time gaps are steered."""
    speed_kmh: Floats
    """At every site, if there are necks."""
    heads: Flags
    """Whether each neck had a queue before it."""

    @property
    def limited(self) -> Flags:
        return np.asarray(np.isfinite(self.limit_kmh))


class Steered(NamedTuple):
    limit_kmh: Floats
    """Per minute, after the last site."""
    gap_changes: Floats
    """Per neck, the constant factor on its time gap that comes nearest to the real queue."""


def boundary_target(scenario: Scenario, observed: Observed) -> Target:
    """From the readings of the two end sites. It reads no site within the road."""
    minutes = (scenario.time.end_s - scenario.time.begin_s) // RECORD_S
    flow, speed = (
        _by_minute(v[:, -1], observed, minutes) for v in (observed.filled_flow_veh_h, observed.filled_speed_kmh)
    )
    flow, speed = (uniform_filter1d(values, observed.interval_s // RECORD_S) for values in (flow, speed))
    free_kmh = ctm_view.free_speeds_kmh(scenario)[-1] * (1 - scenario.road.speed_drop / 2)
    jam = _jam(speed < _SLOW * free_kmh)
    # At a standstill few pass, and the speed that the loops report means nothing.
    standing = jam & (flow < 0.4 * np.median(flow[jam])) if jam.any() else jam
    limit_kmh = np.select(
        [standing, speed < QUEUED * free_kmh, speed < _SLOW * free_kmh],
        [np.minimum(drivers.speed_for_kmh(scenario, flow), speed), speed, speed / _UNDER_LIMIT],
        np.inf,
    )
    expected = with_expected_speeds(observed, None, at_sites(ctm_view.usual_free_speeds_kmh(scenario)))
    near = np.array(scenario.sites_m) >= scenario.sites_m[-1] - _REACH_M
    expected_kmh = np.where(near, _by_minute(expected.filled_speed_kmh, observed, minutes), np.nan)
    nothing = np.zeros((minutes, 0))
    return Target(limit_kmh, expected_kmh, np.zeros(0, int), nothing, nothing > 0)


def necks_of(real: Traits) -> Ints:
    """The sites before which a queue's head stood still for 20 minutes. A passing wave does not."""
    rows = max(2, _LEAST_NECK_S // real.interval_s)
    standing = uniform_filter1d(real.discharging.astype(float), rows, axis=0, mode="constant").max(axis=0) > 0.85
    time = real.discharging.sum(axis=0)
    necks: list[int] = []
    for site in sorted(np.flatnonzero(standing).tolist(), key=lambda site: -time[site]):
        # A site that only moves a little faster within a queue is not its head.
        beyond = real.queued[real.discharging[:, site], site + 1 : site + 3].any(axis=1).mean()
        if beyond < 0.5 and all(abs(site - other) > 1 for other in necks):
            necks.append(site)
    return np.array(sorted(necks), dtype=int)


def with_necks(target: Target, observed: Observed, real: Traits) -> Target:
    necks, minutes = necks_of(real), len(target.limited)
    speed = _by_minute(
        np.where(np.isnan(observed.speed_kmh).all(axis=0), np.nan, observed.filled_speed_kmh), observed, minutes
    )
    slow = speed < MOVING * real.free_kmh
    heads = np.array([slow[:, max(site - 2, 0) : site].any(axis=1) for site in necks], dtype=bool)
    return target._replace(necks=necks, speed_kmh=speed, heads=heads.reshape(len(necks), minutes).T)


class Steering:
    """Sets the speed limit after the last site, and the time gaps at the necks, before each minute."""

    def __init__(self, scenario: Scenario, target: Target, sumo: Any, counter: Counter) -> None:
        self._scenario, self._target, self._sumo, self._counter = scenario, target, sumo, counter
        self._zone, self._open_kmh = segments(scenario)[-1].id, drivers.open_kmh(scenario)
        self._too_many_veh = [0.0]
        gaps = np.array(scenario.drivers.site_gap_factors or [1.0] * (scenario.cells + 1))
        # The end sites say nothing of a queue before a bottleneck within the stretch.
        self._beyond_necks = np.maximum.accumulate(gaps[::-1])[::-1] < _NECK_GAP * gaps.min()
        self._limit_kmh = np.full(len(target.limited), self._open_kmh)
        self._site_km = np.convolve(np.array(scenario.road.length_m) / 2000, [1, 1])
        self._excess_veh, self._log_gap, self._flow_veh_h = np.zeros((3, *target.heads.shape))

    def before(self, minute: int) -> None:
        self._limit(minute)
        if minute:
            for neck in range(len(self._target.necks)):
                self._gap(minute, neck)

    def result(self) -> Steered:
        return Steered(self._limit_kmh, np.array([self._frozen(neck) for neck in range(len(self._target.necks))]))

    def _limit(self, minute: int) -> None:
        """The target's limit, raised while SUMO has more vehicles near the end than its flows would need at the
        expected speeds, and lowered while it has fewer. Otherwise a queue would add up every error in the counts.
        """
        target = self._target
        if minute:
            flow, density = self._counter.last_minute()
            excess = (density - flow / np.maximum(target.expected_kmh[minute - 1], 10)) * self._site_km
            self._too_many_veh.append(float(np.nansum(excess[self._beyond_necks])))
        change = np.mean(self._too_many_veh[-2:]) / _EXCESS_LANE_VEH / self._scenario.lanes[-1]
        limit_kmh = target.limit_kmh[minute] * np.exp(np.clip(change, -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE))
        self._limit_kmh[minute] = np.clip(limit_kmh, _CRAWL_KMH, self._open_kmh)
        self._sumo.edge.setMaxSpeed(self._zone, self._limit_kmh[minute] / 3.6)

    def _gap(self, minute: int, neck: int) -> None:
        """The excess is how many more vehicles are before the neck than SUMO's flows would need at the real speeds."""
        target, settings = self._target, self._scenario.drivers
        site, (flow, density) = int(target.necks[neck]), self._counter.last_minute()
        reach = slice(int(target.necks[neck - 1]) if neck else 0, site)
        excess = np.nansum(((density - flow / target.speed_kmh[minute - 1]) * self._site_km)[reach])
        self._excess_veh[minute, neck], self._flow_veh_h[minute, neck] = excess, flow[site]
        recent = slice(max(minute - 4, 1), minute + 1)
        share = (
            self._excess_veh[recent, neck].mean()
            * 3600
            / _NECK_CATCH_UP_S
            / max(self._flow_veh_h[recent, neck].mean(), 500)
        )
        self._log_gap[minute, neck] = np.clip(-share / _FLOW_PER_GAP, -0.4, 0.5 * target.heads[minute, neck])
        factor = settings.site_gap_factors[site] * float(np.exp(self._log_gap[minute, neck]))
        for kind in KINDS:
            self._sumo.vehicletype.setTau(local_type(kind, site), time_gap_s(settings, kind, factor))

    def _frozen(self, neck: int) -> float:
        """A queue adds up the flow that is held back, so c minimises the sum of (c t - needed sum of log gap)^2."""
        active = self._target.heads[:, neck] & (np.arange(len(self._limit_kmh)) > 0)
        if not active.any():
            return 1.0
        per_minute_veh = _FLOW_PER_GAP * max(self._flow_veh_h[active, neck].mean(), 500) * RECORD_S / 3600
        needed = np.cumsum(self._log_gap[active, neck]) - self._excess_veh[active, neck] / per_minute_veh
        minutes = np.arange(1, len(needed) + 1)
        return float(np.exp(np.clip(minutes @ needed / (minutes @ minutes), -0.4, 0.5)))


def _by_minute(values: Floats, observed: Observed, minutes: int) -> Floats:
    return values[np.minimum(np.arange(minutes) * RECORD_S // observed.interval_s, len(values) - 1)]


def _jam(slow: Flags) -> Flags:
    """The slow minutes, and those between waves that are near in time."""
    closed = binary_closing(np.pad(slow, _SAME_JAM_MIN), np.ones(_SAME_JAM_MIN, dtype=bool))
    return np.asarray(closed[_SAME_JAM_MIN:-_SAME_JAM_MIN])
