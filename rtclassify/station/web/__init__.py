"""The live page, and the read-only API behind it."""
