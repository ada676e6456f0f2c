"""The tables that describe a road and its traffic."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pevflow.controller.section import Section, Share
from pevflow.scenario.profiles import DAY_S, Clock, Profile, clock_s

MAX_CELLS = 200


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def at_most(limit: float) -> AfterValidator:
    def check(profile: Profile) -> Profile:
        if max(profile.values) > limit:
            raise ValueError(f"{max(profile.values):g} is above the limit of {limit:g}")
        return profile

    return AfterValidator(check)


AS_LIST = BeforeValidator(_listed)
Flow = Annotated[Profile, at_most(30_000)]


class Time(Section):
    """Vehicles set off between these times, and the run goes on until the last has left."""

    begin: Clock = Field(description="HH:MM")
    end: Clock = Field(description="HH:MM. A time before `begin` is on the next day")

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.begin == self.end:
            raise ValueError("begin and end are the same; for a whole day give 00:00 and 24:00")
        return self

    @property
    def begin_s(self) -> int:
        return clock_s(self.begin) % DAY_S

    @property
    def end_s(self) -> int:
        return self.begin_s + ((clock_s(self.end) - self.begin_s) % DAY_S or DAY_S)


class Diagram(Section):
    """A fundamental diagram over all lanes. Each key has one value per cell, or one for all."""

    free_speed_kmh: Annotated[tuple[Annotated[float, Field(ge=20, le=200)], ...], AS_LIST] = Field(
        description="Free-flow speed (v)"
    )
    wave_speed_kmh: Annotated[tuple[Annotated[float, Field(ge=3, le=100)], ...], AS_LIST] = Field(
        description="Speed at which a queue's waves run upstream (w)"
    )
    capacity_veh_h: Annotated[tuple[Annotated[float, Field(ge=100, le=30_000)], ...], AS_LIST] = Field(
        description="Most flow (q max)"
    )
    jam_density_veh_km: Annotated[tuple[Annotated[float, Field(ge=20, le=3000)], ...], AS_LIST] = Field(
        description="Density at a standstill (rho max)"
    )
    capacity_drop: float = Field(
        default=0, ge=0, le=0.9, description="Share of capacity lost by a queue at a standstill"
    )
    unfilled_share: float = Field(
        default=0, ge=0, le=1, description="Older form of gap_share, which rejoining cars cannot turn into a gain"
    )
    speed_drop: float = Field(
        default=0, ge=0, le=0.45, description="Share of the free speed that is lost as flow rises to capacity"
    )
    gap_share: Share = Field(
        default=0, description="Share of the places freed by cars that stop which nobody fills while other lanes queue"
    )
    rejoin_loss: Share = Field(default=0, description="Capacity lost beyond a station per car that rejoins, in cars")
    exit_loss: float = Field(default=0, ge=0, le=5, description="Capacity lost at its exit per car that leaves")
    merge_loss: float = Field(default=0, ge=0, le=5, description="Capacity lost at its merge per car that rejoins")
    end_gap_share: Share = Field(
        default=0, description="As gap_share, but only at the road's end while its supply holds traffic back"
    )


class Cells(Section):
    length_m: Annotated[tuple[Annotated[float, Field(ge=50, le=10_000)], ...], AS_LIST] = Field(
        min_length=1, max_length=MAX_CELLS, description="Length of each cell. There are loops at both ends of each"
    )
    lanes: Annotated[tuple[Annotated[int, Field(ge=1, le=10)], ...], AS_LIST] = Field(description="Through lanes")
    sites: tuple[str, ...] = Field(default=(), description="Names of the loop sites, one more than there are cells")
    approach_m: float = Field(default=1000, ge=700, le=20_000, description="Road before the first site")


class RoadTable(Diagram, Cells):
    """The cells, and the diagram fitted to the real road. Delay is counted against these free speeds."""


class Demand(Section):
    """Traffic at the start of the approach."""

    flow_veh_h: Flow = Field(description="Vehicles that set off")
    truck_share: Share = Field(default=0.08, description="Share of vehicles that are trucks")


class Downstream(Section):
    """The frozen schedule beyond the last site. The road is free after its last value."""

    supply_veh_h: Flow | None = Field(default=None, description="CTM: most flow past the last site")
    speed_kmh: Annotated[Profile, at_most(250)] | None = Field(default=None, description="SUMO: speed limit after it")


class Ramp(Section):
    """An on-ramp has a flow; an off-ramp has a share."""

    position_m: float = Field(ge=0, description="Where it meets the road, from the first site")
    flow_veh_h: Annotated[Profile, at_most(6000)] | None = Field(
        default=None, description="On-ramp: vehicles that join"
    )
    share: Annotated[Profile, at_most(0.9)] | None = Field(
        default=None, description="Off-ramp: share of the flow that leaves"
    )
    priority: Share = Field(default=0.25, description="On-ramp: its share of the supply when both roads queue")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.flow_veh_h is None) == (self.share is None):
            raise ValueError("give flow_veh_h for an on-ramp or share for an off-ramp, and not both")
        return self


class History(Section):
    """Usual boundaries from other days, for the forecast. What is missing is this day's, smoothed to hourly values."""

    flow_veh_h: Flow | None = Field(default=None, description="Usual demand")
    supply_veh_h: Flow | None = Field(default=None, description="Usual downstream supply")
    ramps: tuple[Flow, ...] = Field(
        default=(),
        max_length=2 * MAX_CELLS,
        description="Usual flow of each on-ramp and share of each off-ramp, in the order of the scenario's ramps",
    )
    days: tuple[str, ...] = Field(default=(), description="The other days that these are the mean of, as YYYY-MM-DD")

    @property
    def from_other_days(self) -> bool:
        """False where the forecast knows the run's own demand, smoothed, which flatters it."""
        return self.flow_veh_h is not None
