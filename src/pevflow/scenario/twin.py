"""The [twin] table: the CTM fitted to SUMO rather than to the real road."""

from typing import Annotated

from pydantic import Field

from pevflow.controller.section import Share
from pevflow.scenario.road import AS_LIST, Diagram, Flow


class Twin(Diagram):
    """The CTM fitted to SUMO's loops. The controller and the `ctm` engine use it, as SUMO is the road they steer."""

    supply_veh_h: Flow | None = Field(default=None, description="Most flow past the last site")
    ramp_priority: Annotated[tuple[Share, ...], AS_LIST] = Field(
        default=(), description="Per cell, its on-ramp's share of the supply in a queue. With [] the ramps' own"
    )
    end_capacity_veh_h: float | None = Field(
        default=None, ge=100, le=30_000, description="Most flow out of the last cell, where a bottleneck lies within it"
    )
