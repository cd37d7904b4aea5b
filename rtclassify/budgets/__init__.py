"""Bouts, gaps, time budgets and sleep, for files and the station alike."""
