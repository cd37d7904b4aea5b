"""Recordings as a table of steps, and a blank model to suit it."""
