"""Fitting by maximum likelihood."""
