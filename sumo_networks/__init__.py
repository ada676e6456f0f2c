"""The scenario file, and building or patching a SUMO network."""
