"""Detector files in, fitted scenario out."""
