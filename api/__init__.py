"""Congestion-priced charging on motorways, in SUMO and in the Cell Transmission Model."""
