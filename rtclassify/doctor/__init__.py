"""What `rtclassify doctor` checks. It changes nothing, and loads no numba."""
