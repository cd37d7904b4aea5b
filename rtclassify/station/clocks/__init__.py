"""Putting packets in order and giving them times. Nothing here but `host` reads a clock."""
