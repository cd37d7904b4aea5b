"""Recordings and their states at any scale, as the report and the workbench draw them."""
