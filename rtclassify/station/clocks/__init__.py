"""Putting packets in order and giving them times. Nothing here reads a clock."""
