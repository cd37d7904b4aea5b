"""Fits a classifier to labelled steps, and makes it the emission of a state process."""
