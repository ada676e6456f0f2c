"""Which of SUMO's vehicles are PEVs, and their batteries."""

from dataclasses import replace
from typing import Any

from pevflow.controller.fleet import Driver, draw_driver
from pevflow.controller.settings import Fleet

_CAR_CLASSES = ("passenger", "evehicle", "private", "taxi", "hov")


class Pevs:
    """A PEV has the battery and charge of its driver's draw until its first stop, and SUMO's from then on."""

    def __init__(self, fleet: Fleet, seed: int, connection: Any) -> None:
        self._fleet, self._seed, self._vehicle = fleet, seed, connection.vehicle
        self._equipped: set[str] = set()

    def driver(self, vehicle: str) -> Driver | None:
        """The vehicle's driver, or None if it is no PEV."""
        driver = draw_driver(self._fleet, self._seed, vehicle)
        if driver is None or self._vehicle.getVehicleClass(vehicle) not in _CAR_CLASSES:
            return None
        return driver

    def as_now(self, driver: Driver) -> Driver:
        if driver.id not in self._equipped:
            return driver
        return replace(driver, soc=min(1.0, self._get(driver.id, "chargeLevel") / self._get(driver.id, "capacity")))

    def prepare(self, driver: Driver) -> None:
        """Give SUMO the car's battery, and keep it from charging until told to."""
        if driver.id not in self._equipped:
            self._equipped.add(driver.id)
            self._set(driver.id, "capacity", 1000 * driver.battery_kwh)
            self._set(driver.id, "chargeLevel", 1000 * driver.battery_kwh * driver.soc)
        self.charge(driver.id, 0.0)

    def charge(self, vehicle: str, battery_kw: float) -> None:
        self._set(vehicle, "maximumChargeRate", 1000 * battery_kw)

    def room_kwh(self, vehicle: str) -> float:
        return (self._get(vehicle, "capacity") - self._get(vehicle, "chargeLevel")) / 1000

    def drawing(self, vehicle: str) -> bool:
        return self._get(vehicle, "energyCharged") > 0

    def _get(self, vehicle: str, key: str) -> float:
        return float(self._vehicle.getParameter(vehicle, f"device.battery.{key}"))

    def _set(self, vehicle: str, key: str, value: float) -> None:
        self._vehicle.setParameter(vehicle, f"device.battery.{key}", repr(float(value)))
