"""Runs, metrics, sweeps, reports and the command line."""
