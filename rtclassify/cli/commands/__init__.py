"""One module a command, each with a function `command`.

`--help` imports them all, so they import numpy and everything heavier inside that function.
"""
