"""Estimating a tag's calibration."""
