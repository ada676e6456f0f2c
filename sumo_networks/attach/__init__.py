"""Adding loops and a station to a copy of an existing SUMO scenario."""
