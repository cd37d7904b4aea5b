"""The daemon: links, clocks, journal, store, alerts and outputs."""
