"""Relays serial ports to a station elsewhere. Nothing here loads numba."""
