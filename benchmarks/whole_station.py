"""The station's measurements, and the time to start, against their targets."""

import subprocess
import sys

from benchmarks.station import PARTS, measure, throughput
from benchmarks.timing import Row, fastest

HERDS = ((10_000, 180), (20_000, 90))  # tags and seconds


def rows():
    for tags, seconds in HERDS:
        found = throughput(tags, seconds)
        lost, late_s = found["packets_lost"], found["sender_held_up_s"]
        yield Row(
            f"Station on one core, {tags:,} tags",
            f"{lost:,.0f} packets left over, sender held up {late_s:.1f} s, "
            f"{found['cpu_us_per_packet']:.0f} us a packet",
            "keeps up",
            lost == 0 and late_s < 1,
        )
    found = measure(name for name in PARTS if name != "throughput")
    for work, name, unit, most in (
        ("Packet to published decision, 1,000 tags, 99th percentile", "latency_p99_ms", "ms", 20),
        ("Resident memory, 100 tags, page on", "memory_100_tags_mb", "MB", 166),
        ("Each further tag", "memory_per_tag_kb", "KB", 32),
        ("Idle station", "idle_core_percent", "% of a core", 0.5),
        ("Start to first decision, warm cache", "start_warm_s", "s", 2),
        ("The same, cold", "start_cold_s", "s", 30),
    ):
        yield Row(work, f"{found[name]:.3g} {unit}", f"under {most} {unit}", found[name] < most)
    command = [sys.executable, "-m", "rtclassify", "--help"]
    (seconds,) = fastest(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))
    yield Row("`--help`", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3)
