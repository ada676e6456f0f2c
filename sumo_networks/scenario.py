"""The scenario: a road, its traffic, its stations, and the controller's settings."""

import itertools
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pevflow.controller.settings import Control, Fleet, Game, Loops, Price, Share, Station, Table
from pevflow.sumo_networks.layout import Layout
from pevflow.sumo_networks.profiles import DAY_S, Clock, Profile, clock_s

FORMAT = 1
MAX_CELLS = 200
MAX_VEHICLES = 500_000
JUNCTION_SPACING_M = 60.0
"""Ramps, and the exits and merges of stations, lie at least this far apart on a generated road."""


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _at_most(limit: float) -> AfterValidator:
    def check(profile: Profile) -> Profile:
        if max(profile.values) > limit:
            raise ValueError(f"{max(profile.values):g} is above the limit of {limit:g}")
        return profile

    return AfterValidator(check)


_LIST = BeforeValidator(_listed)
Flow = Annotated[Profile, _at_most(30_000)]


class Time(Table):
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


class Diagram(Table):
    """A fundamental diagram over all lanes. Each key has one value per cell, or one for all."""

    free_speed_kmh: Annotated[tuple[Annotated[float, Field(ge=20, le=200)], ...], _LIST] = Field(
        description="Free-flow speed (v)"
    )
    wave_speed_kmh: Annotated[tuple[Annotated[float, Field(ge=3, le=100)], ...], _LIST] = Field(
        description="Speed at which a queue's waves run upstream (w)"
    )
    capacity_veh_h: Annotated[tuple[Annotated[float, Field(ge=100, le=30_000)], ...], _LIST] = Field(
        description="Most flow (q max)"
    )
    jam_density_veh_km: Annotated[tuple[Annotated[float, Field(ge=20, le=3000)], ...], _LIST] = Field(
        description="Density at a standstill (rho max)"
    )
    capacity_drop: float = Field(
        default=0, ge=0, le=0.9, description="Share of capacity lost by a queue at a standstill"
    )
    unfilled_share: float = Field(
        default=0, ge=0, le=1, description="Share of the gaps left by cars that stop which nobody fills"
    )


class Cells(Table):
    length_m: Annotated[tuple[Annotated[float, Field(ge=50, le=10_000)], ...], _LIST] = Field(
        min_length=1, max_length=MAX_CELLS, description="Length of each cell. There are loops at both ends of each"
    )
    lanes: Annotated[tuple[Annotated[int, Field(ge=1, le=10)], ...], _LIST] = Field(description="Through lanes")
    sites: tuple[str, ...] = Field(default=(), description="Names of the loop sites, one more than there are cells")
    approach_m: float = Field(default=1000, ge=700, le=20_000, description="Road before the first site")


class RoadTable(Diagram, Cells):
    """The cells, and the diagram fitted to the real road. Delay is counted against these free speeds."""


class Twin(Diagram):
    """The CTM fitted to SUMO's loops. The controller and the `ctm` engine use it, as SUMO is the road they steer."""

    supply_veh_h: Flow | None = Field(default=None, description="Most flow past the last site")


class Demand(Table):
    """Traffic at the start of the approach."""

    flow_veh_h: Flow = Field(description="Vehicles that set off")
    truck_share: Share = Field(default=0.08, description="Share of vehicles that are trucks")


class Downstream(Table):
    """The frozen schedule beyond the last site. The road is free after its last value."""

    supply_veh_h: Flow | None = Field(default=None, description="CTM: most flow past the last site")
    speed_kmh: Annotated[Profile, _at_most(250)] | None = Field(default=None, description="SUMO: speed limit after it")


class Ramp(Table):
    """An on-ramp has a flow; an off-ramp has a share."""

    position_m: float = Field(ge=0, description="Where it meets the road, from the first site")
    flow_veh_h: Annotated[Profile, _at_most(6000)] | None = Field(
        default=None, description="On-ramp: vehicles that join"
    )
    share: Annotated[Profile, _at_most(0.9)] | None = Field(
        default=None, description="Off-ramp: share of the flow that leaves"
    )
    priority: Share = Field(default=0.25, description="On-ramp: its share of the supply when both roads queue")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.flow_veh_h is None) == (self.share is None):
            raise ValueError("give flow_veh_h for an on-ramp or share for an off-ramp, and not both")
        return self


class History(Table):
    """Usual boundaries from other days, for the forecast. What is missing is this day's, smoothed to hourly values."""

    flow_veh_h: Flow | None = Field(default=None, description="Usual demand")
    supply_veh_h: Flow | None = Field(default=None, description="Usual downstream supply")


class Drivers(Table):
    """SUMO's vehicles on a generated road. They follow the Krauss model."""

    speed_factor: float = Field(default=1.03, ge=0.7, le=1.5, description="Speed limit over the cell's free speed")
    speed_dev: float = Field(default=0.04, ge=0, le=0.3, description="Spread of desired speeds")
    tau_s: float = Field(default=1.3, ge=1, le=3, description="Cars' time gap")
    min_gap_m: float = Field(
        default=3, ge=0.5, le=12, description="Gap at a standstill; cars are 4.5 m long and trucks 15 m"
    )
    sigma: float = Field(default=0.2, ge=0, le=1, description="Dawdling")
    accel_m_s2: float = Field(default=2.2, ge=0.5, le=5, description="Cars' acceleration")
    truck_tau_s: float = Field(default=1.6, ge=1, le=4, description="Trucks' time gap")
    truck_speed_kmh: float = Field(default=88, ge=40, le=130, description="Trucks' top speed")
    assertive: float = Field(default=1, ge=0.5, le=3, description="Willingness to change lanes into a short gap")


class Attached(Table):
    """The user's own SUMO scenario, in place of a generated road. `pevflow attach` writes this table."""

    config: Path = Field(description="The patched copy of the .sumocfg, from this file's folder")
    battery_share: Share = Field(
        default=0, description="Share of its cars that have a battery of their own. They are the first to be PEVs"
    )
    layout: Layout = Field(description="Where the cells, loops and stations are in its network")


class Scenario(Table):
    """Everything that a run needs. It cannot be changed; `with_values` makes a changed copy."""

    format: Literal[1] = Field(default=1, description="Version of this file's format")
    name: str = Field(default="scenario", min_length=1, max_length=200, description="Shown in tables and reports")
    description: str = Field(default="", max_length=5000, description="What it is, and the source of its data")
    notes: tuple[str, ...] = Field(default=(), description="Limits of the fit, repeated in each report")
    time: Time
    fleet: Fleet = Fleet()
    station: Annotated[tuple[Station, ...], _LIST] = Field(default=(Station(),), min_length=1, max_length=20)
    price: Price = Price()
    game: Game = Game()
    loops: Loops = Loops()
    control: Control = Control()
    road: RoadTable
    drivers: Drivers = Drivers()
    demand: Demand
    ramps: tuple[Ramp, ...] = Field(default=(), max_length=2 * MAX_CELLS)
    downstream: Downstream = Downstream()
    twin: Twin | None = None
    history: History = History()
    attached: Attached | None = None

    @property
    def cells(self) -> int:
        return len(self.road.length_m)

    @property
    def sites_m(self) -> list[float]:
        return [0.0, *itertools.accumulate(self.road.length_m)]

    @property
    def lanes(self) -> tuple[int, ...]:
        return self.road.lanes * (self.cells // len(self.road.lanes))

    def with_values(self, values: dict[str, object]) -> "Scenario":
        """A copy with keys such as `station.plugs` changed. Raises InputError for a bad key or value."""
        from pevflow.sumo_networks.scenario_file import with_values

        return with_values(self, values)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        from pevflow.sumo_networks.consistency import check

        check(self)
        return self
