"""Behaviour in a few bytes, from tags that classify for themselves. docs/protocol.md is the specification."""
