"""Where a scenario's cells, loops and stations are in a SUMO network. The plug-in needs nothing else of it."""

from pydantic import Field

from pevflow.controller.settings import Table


class Aisle(Table):
    """One way through a station."""

    edges: tuple[str, ...] = Field(description="All edges between the station's exit_edge and merge_edge")
    parking_area: str
    charging_station: str
    bays: int


class StationLayout(Table):
    """A station's place in the network."""

    approach: tuple[tuple[str, float], ...] = Field(
        description="Mainline edges that lead to the exit, in driving order, each with the metres from its start "
        "to the exit. They reach far enough back for a PEV to play before it is 500 m from the exit"
    )
    exit_edge: str = Field(description="The mainline edge at whose end cars leave")
    merge_edge: str = Field(description="The mainline edge at whose start they are back")
    aisles: tuple[Aisle, ...]
    entry_loops: tuple[str, ...] = Field(description="Loops that count r2s")
    return_loops: tuple[str, ...] = Field(description="Loops that count s2r")
    centre: tuple[float, float] = Field(description="Network coordinates, for the view and the label in sumo-gui")


class Layout(Table):
    """The SUMO objects behind a scenario. Every loop has the control interval as its period."""

    sites: tuple[tuple[str, ...], ...] = Field(description="Loops at each site, one per lane")
    cells: tuple[tuple[str, ...], ...] = Field(description="Mainline edges of each cell, in driving order")
    ramp_loops: tuple[tuple[str, ...], ...] = Field(description="Loops on each of the scenario's ramps")
    stations: tuple[StationLayout, ...]
    counted: dict[str, tuple[float, float]] = Field(
        description="The edges on which road delay counts, each with its length in metres (from the end of the edge "
        "before, so with the junction) and its free speed in km/h"
    )
