"""When the end sites queue. Flow in a queue is no demand, and past the last site it is all that the road takes."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from pevflow.calibration.ctm.descent import Days
from pevflow.calibration.ctm.model import Model, Values
from pevflow.calibration.data.observed import LEAD_IN_S, Observed
from pevflow.controller.arrays import Flags, Floats

FIRST_SITE_QUEUE_SHARE = 0.7
APPROACH_M = 1000.0
_WAVE_S = 1800


def queues_at(day: Observed, site: int, free_kmh: float, share: float) -> Flags:
    """Per interval: slower than `share` of the day's free speed there. A lone slow truck at night is no queue."""
    flow, speed = day.filled_flow_veh_h[:, site], day.filled_speed_kmh[:, site]
    own_kmh = max(float(np.quantile(speed, 0.85)), 0.7 * free_kmh)
    dense = flow / speed > np.median(flow) / own_kmh
    return np.asarray((speed < share * own_kmh) & (dense | (speed < own_kmh / 2)))


def arrivals_veh_h(day: Observed, queued: Flags) -> Floats:
    """The first site's counts, without the dips that waves made as they passed it.

    Those who are missing in a dip had arrived, and stood before the site. So around a queue, the cumulative arrivals
    are the highest straight line between two points of the cumulative count, at most half an hour apart.
    """
    counts, span = np.append(0, np.cumsum(day.filled_flow_veh_h[:, 0])), max(_WAVE_S // day.interval_s, 1)
    queued_so_far, arrived = np.append(0, np.cumsum(queued)), counts.copy()
    for first in np.flatnonzero(np.append(queued[1:], False) | queued).tolist():
        for last in range(first + 2, min(first + span + 1, len(counts))):
            if queued_so_far[last] > queued_so_far[first]:
                line = np.linspace(counts[first], counts[last], last - first + 1)
                arrived[first : last + 1] = np.maximum(arrived[first : last + 1], line)
    return np.diff(arrived)


def days_of(
    days: Sequence[Observed],
    x: Values,
    queue_share: float,
    approach_m: float = APPROACH_M,
    priority: Floats | float = 0.25,
) -> Days:
    """The days ready for a search, on a road with the free speeds of `x`."""
    free_kmh, reach = np.exp(x["free"]), np.ones((1, 2 * (LEAD_IN_S // 2 // days[0].interval_s) + 1), dtype=bool)
    limited = np.array([queues_at(day, -1, free_kmh[-1], queue_share) for day in days])
    spilled = np.array([queues_at(day, 0, free_kmh[0], FIRST_SITE_QUEUE_SHARE) for day in days])
    arrivals = np.array([arrivals_veh_h(day, queued) for day, queued in zip(days, spilled, strict=True)])
    model = Model(days, arrivals, limited, approach_m, priority)
    unseen = binary_dilation(spilled, reach) | np.isnan([day.flow_veh_h[:, 0] for day in days])
    return Days(days, model, model.end_blocks.sums(unseen.astype(float)) > 0)


def boundary_notes(days: Days, x: Values) -> list[str]:
    """What the first day's queue leaves unknown before the stretch."""
    day = days.observed[0]
    spilled = queues_at(day, 0, float(np.exp(x["free"][0])), FIRST_SITE_QUEUE_SHARE)
    if not (minutes := np.count_nonzero(spilled[day.lead :]) * day.interval_s // 60):
        return []
    held = round(days.model.run(x).waiting_veh[0].max())
    waiting = f", with up to {held} vehicles waiting to enter" if held else ""
    return [
        f"The queue passed the first site for {minutes} minutes, and flow in a queue is not demand. Arrivals then are "
        f"estimated{waiting}. The real "
        "queue may be longer; a first site further upstream would show it."
    ]
