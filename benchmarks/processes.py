"""What a whole process costs."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

# A child's peak memory is never reported as less than its parent's, so a small process stands between.
TIMER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    wall_s: float
    processor_s: float
    megabytes: float


def measure(command: Sequence[str | Path]) -> Cost:
    result = subprocess.run([sys.executable, "-c", TIMER, *command], capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return Cost(*map(float, result.stdout.split()))
