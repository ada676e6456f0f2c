"""The [drivers] table: SUMO's vehicles on a generated road."""

from typing import Annotated, Literal

from pydantic import Field

from pevflow.controller.section import Section

_SpeedFactors = tuple[Annotated[float, Field(ge=0.5, le=1.5)], ...]


class Drivers(Section):
    """SUMO's vehicles on a generated road, and how they drive in each lane and near each site."""

    model: Literal["krauss", "idm"] = Field(
        default="krauss", description="Car following: `krauss`, or `idm`, whose queues form stop-and-go waves"
    )
    speed_factor: float = Field(default=1.03, ge=0.7, le=1.5, description="Speed limit over the cell's free speed")
    speed_dev: float = Field(default=0.04, ge=0, le=0.3, description="Spread of desired speeds")
    tau_s: float = Field(default=1.3, ge=1, le=3, description="Cars' time gap")
    min_gap_m: float = Field(
        default=3, ge=0.5, le=12, description="Gap at a standstill; cars are 4.5 m long and trucks 15 m"
    )
    sigma: float = Field(default=0.2, ge=0, le=1, description="Dawdling, under `krauss`")
    accel_m_s2: float = Field(default=2.2, ge=0.5, le=5, description="Cars' acceleration")
    truck_tau_s: float = Field(default=1.6, ge=1, le=4, description="Trucks' time gap")
    truck_speed_kmh: float = Field(default=88, ge=40, le=130, description="Trucks' top speed")
    assertive: float = Field(default=1, ge=0.5, le=3, description="Willingness to change lanes into a short gap")
    keep_right: float = Field(
        default=1, ge=0, le=100, description="Eagerness to keep right (lcKeepRight). At 0 they pass on both sides"
    )
    overtaking: float = Field(default=1, ge=0, le=10, description="Eagerness to change lanes for speed (lcSpeedGain)")
    lookahead: float = Field(
        default=1, ge=0.1, le=20, description="How early drivers leave a lane that ends (lcStrategic)"
    )
    ramp_speed_kmh: float = Field(default=70, ge=30, le=130, description="Speed limit on the ramps")
    wide_exit_veh_h: float | None = Field(
        default=None, ge=0, description="An off-ramp that can carry more than this is reached from every lane"
    )
    lane_speed_factors: _SpeedFactors = Field(
        default=(), max_length=10, description="Factors on the speed limit, from the right lane to the left"
    )
    site_speed_factors: _SpeedFactors = Field(
        default=(), description="Factors on the speed limit, one per site, up to half way to its neighbours"
    )
    site_gap_factors: tuple[Annotated[float, Field(ge=0.3, le=5)], ...] = Field(
        default=(), description="Factors on the time gaps, one per site. A high one is a bottleneck"
    )
