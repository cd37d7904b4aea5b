"""The station's measurements, and the time to start, against their targets."""

import subprocess
import sys

from benchmarks.station import measure
from benchmarks.timing import Row, fastest


def rows():
    found = measure()
    lost, late_s = found["packets_lost"], found["sender_held_up_s"]
    yield Row(
        f"Station on one core, {found['tags']:,.0f} tags",
        f"{lost:.0f} packets lost, sender held up {late_s:.1f} s, {found['core_share']:.0%} of the core",
        "10,000 tags without loss",
        lost == 0 and late_s < 1,
    )
    for work, name, unit, most in (
        ("Packet to published decision, 1,000 tags, 99th percentile", "latency_p99_ms", "ms", 20),
        ("Resident memory, 100 tags, page on", "memory_100_tags_mb", "MB", 200),
        ("Each further tag", "memory_per_tag_kb", "KB", 32),
        ("Idle station", "idle_core_percent", "% of a core", 0.5),
        ("Start to first decision, warm cache", "start_warm_s", "s", 2),
        ("The same, cold", "start_cold_s", "s", 30),
    ):
        yield Row(work, f"{found[name]:.3g} {unit}", f"under {most} {unit}", found[name] < most)
    command = [sys.executable, "-m", "rtclassify", "--help"]
    (seconds,) = fastest(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))
    yield Row("`--help`", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3)
