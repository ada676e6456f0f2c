"""Readers for detector files."""
