"""What the sites and the CTM's diagram say of the cells between them."""

import numpy as np

from pevflow.controller import ctm
from pevflow.controller.arrays import Flags, Floats, compiled
from pevflow.controller.estimation.assumptions import Errors


@compiled
def seen_densities(
    table: Floats,
    critical: Floats,
    flow: Floats,
    density: Floats,
    speed: Floats,
    joining: Floats,
    blind: Flags,
    arithmetic: bool,
    errors: Errors,
) -> tuple[Floats, Floats]:
    """Each cell's density as its two sites show it, and the deviation of that, in veh/km.

    It is the mean of the two sites, changed twice in a queue. Where only the upstream site is queued, the cell holds
    the queue's head and is mostly full. And a queue is drawn towards the diagram's jam density - flow / wave speed,
    up to twice what the sites show, as loops time only the vehicles that move. That flow includes the cell's ramps.
    """
    cells = table.shape[1]
    seen, doubt = np.empty(cells), np.empty(cells)
    for i in range(cells):
        lost_up = max(0.0, 1 - speed[i] / table[ctm.FREE_SPEED, i])
        lost_down = max(0.0, 1 - speed[i + 1] / table[ctm.FREE_SPEED, i])
        up, down = (
            1 / (1 + (errors.queue_lost / (lost_up + 1e-9)) ** 6),
            1 / (1 + (errors.queue_lost / (lost_down + 1e-9)) ** 6),
        )
        mean, contrast = (density[i] + density[i + 1]) / 2, density[i] - density[i + 1]
        passing = (flow[i] + flow[i + 1]) / 2
        through = passing + abs(joining[i]) / 2
        by_diagram = min(table[ctm.JAM_DENSITY, i] - through / table[ctm.WAVE_SPEED, i], 2 * mean)
        seen[i] = mean + errors.head * up * (1 - down) * max(contrast, 0.0)
        queued = up * (down + errors.diagram_head * (1 - down) * (contrast > 0.2 * mean))
        drawn = (errors.diagram_arithmetic if arithmetic else errors.diagram) * queued * max(0.0, by_diagram - seen[i])
        seen[i] += drawn
        full = min(1.0, max(0.0, 2 * passing / table[ctm.CAPACITY, min(i + 1, cells - 1)] - 1))
        doubt[i] = (errors.seen_free + errors.seen_full * full**4) * critical[i] + errors.seen_contrast * abs(contrast)
        doubt[i] += errors.seen_jam * max(0.0, seen[i] - critical[i]) + errors.seen_slow * seen[i] * max(
            lost_up, lost_down
        )
        doubt[i] += errors.seen_drawn * drawn
        doubt[i] *= errors.one_site ** (int(blind[i]) + int(blind[i + 1]))
    return seen, doubt


@compiled
def blind_sites(
    table: Floats,
    critical: Floats,
    start: Floats,
    flow: Floats,
    density: Floats,
    blind: Flags,
    joining: Floats,
    period_h: float,
    steps: int,
) -> tuple[Floats, Floats]:
    """Each site's flow (veh/h) and density (veh/km): as given, and at a blind site the CTM's, given the other counts.

    The flow there is min(demand, supply). The density is that of the cell which limits it, except at the ends.
    """
    cells = table.shape[1]
    now, passing, total = start.copy(), flow.copy(), np.zeros(cells + 1)
    there = np.where(blind, 0.0, density)
    for _ in range(steps):
        for site in range(cells + 1):
            if blind[site]:
                up, down = max(site - 1, 0), min(site, cells - 1)
                capacity, jam = table[ctm.CAPACITY, up], table[ctm.JAM_DENSITY, up]
                demand = ctm.sending_veh_h(
                    now[up], table[ctm.FREE_SPEED, up], capacity, jam, table[ctm.DROP, up], table[ctm.SPEED_DROP, up]
                )
                capacity, jam = table[ctm.CAPACITY, down], table[ctm.JAM_DENSITY, down]
                supply = ctm.receiving_veh_h(now[down], table[ctm.WAVE_SPEED, down], capacity, jam)
                if site == 0:
                    demand = flow[0] - joining[0] if density[0] < critical[0] else capacity
                elif site == cells and density[site] > critical[up]:
                    supply = flow[site] + joining[up]
                passing[site] = max(0.0, min(demand, supply))
                there[site] += (now[down] if supply < demand else now[up]) / steps
        for i in range(cells):
            now[i] = max(
                0.0, now[i] + (passing[i] - passing[i + 1] + joining[i]) * period_h / steps / table[ctm.LENGTH, i]
            )
        total += passing / steps
    there[0], there[-1] = density[0], density[-1]
    return total, there
