"""Joins features, emissions and inference into programs that run a model."""
