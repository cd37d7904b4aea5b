"""Reproduces the papers' results: python -m benchmarks.papers [--quick] [NAME...]"""

import importlib
import logging
import sys

from threadpoolctl import threadpool_limits

from benchmarks.papers.table import HEADER

PAPERS = ("gaussian", "sidrow", "ruiz_suarez", "conners", "eagle", "blacktip", "chen")


def main(arguments):
    if unknown := set(arguments) - {*PAPERS, "--quick"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. The names are {', '.join(PAPERS)}.")
    logging.disable(logging.WARNING)
    for name in [name for name in arguments if name in PAPERS] or PAPERS:
        module = importlib.import_module(f"benchmarks.papers.{name}")
        print(f"\n{module.__doc__.splitlines()[0]}\n\n{HEADER}", flush=True)
        with threadpool_limits(1):
            for row in module.rows("--quick" in arguments):
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
