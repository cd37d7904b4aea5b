"""Offline: estimating, comparing, evaluating and reporting on models."""
