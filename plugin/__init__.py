"""All of TraCI: loop readings in, vehicle commands out."""

from pevflow.plugin.charging import ChargingPlugin

__all__ = ["ChargingPlugin"]
