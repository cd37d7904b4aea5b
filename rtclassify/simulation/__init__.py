"""Simulated data with known states, for trying models and methods."""
