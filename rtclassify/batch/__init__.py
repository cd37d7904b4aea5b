"""Recordings in, tables out: what the commands that read files do."""
