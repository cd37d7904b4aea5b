"""Each file has a function `section(context)`, which gives None where it does not apply."""
