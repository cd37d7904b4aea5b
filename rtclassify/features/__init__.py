"""From samples to a table of steps: the clock grid, derived signals and window statistics."""
