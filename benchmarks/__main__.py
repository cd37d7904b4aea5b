"""Prints the table of speed and memory: python -m benchmarks [PART...]. It needs the machine to itself."""

import importlib
import sys

from threadpoolctl import threadpool_limits

PARTS = ("smoothing", "samples", "kinds", "cold_start", "uplinks", "whole_station")

if __name__ == "__main__":
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    for part in sys.argv[1:] or PARTS:
        module = importlib.import_module(f"benchmarks.{part}")
        with threadpool_limits(1):
            for row in module.rows():
                print(row, flush=True)
