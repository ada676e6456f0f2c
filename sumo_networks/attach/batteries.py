"""Batteries that a user's vehicles have already. The copies of their files mark these for the plug-in."""

from collections.abc import Collection
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from pevflow.sumo_networks.attach.reading import TRUE, number

CAR_CLASSES = ("passenger", "evehicle", "private", "taxi", "hov")
OWN_BATTERY = "pevflow.battery"
"""A parameter of a vehicle or its type: `own`, or its charge curve as states of charge and then as many watts."""
_PREFIX = "device.battery."
_SIGNS = ("maximumBatteryCapacity", "actualBatteryCapacity", *(_PREFIX + key for key in ("capacity", "chargeLevel")))
_CURVE = (f"{_PREFIX}chargeLevelTable", f"{_PREFIX}chargeCurveTable")


def mark_battery(node: Element, named: Collection[str]) -> float | None:
    """The chance that a vehicle, flow or type has a battery, or None if it does not say.

    SUMO ignores a commanded power where there is a charge curve. So the curve moves into the mark, where it limits
    the plans, and at other chargers the car takes the steady power that fills it from 10 to 80% in the same time.
    """
    values = {param.get("key", ""): param.get("value", "") for param in node.iterfind("param")}
    chance = number(values.get(f"{_PREFIX}probability"))
    if "has.battery.device" in values:
        chance = float(values["has.battery.device"].lower() in TRUE)
    elif chance is None and (node.get("id") in named or not values.keys().isdisjoint(_SIGNS + _CURVE)):
        chance = 1.0
    if not chance:
        return chance
    mark = "own"
    soc, watts = ([number(word) or 0.0 for word in values.get(key, "").replace(",", " ").split()] for key in _CURVE)
    if soc and len(soc) == len(watts):
        mark = " ".join(f"{value:.10g}" for value in soc + watts)
        steady_w = 1 / np.mean(1 / np.maximum(np.interp(np.linspace(0.1, 0.8, 71), soc, watts), 1))
        node[:] = [child for child in node if child.get("key") not in (*_CURVE, f"{_PREFIX}maximumChargeRate")]
        SubElement(node, "param", key=f"{_PREFIX}maximumChargeRate", value=f"{steady_w:.0f}")
    SubElement(node, "param", key=OWN_BATTERY, value=mark)
    return chance


def least_power_w(mark: str, low_soc: float, high_soc: float) -> float | None:
    """The most that a car with a curve can take all the way between two states of charge."""
    if mark in ("", "own"):
        return None
    soc, watts = np.array(mark.split(), dtype=float).reshape(2, -1)
    return float(np.interp(np.clip([0, *soc, 1], low_soc, max(low_soc, high_soc)), soc, watts).min())
