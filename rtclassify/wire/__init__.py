"""Bytes in, blocks out: one file a protocol, with no I/O and no clock. docs/protocol.md has the formats."""
