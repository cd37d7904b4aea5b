"""Coverage-guided fuzzing of each decoder and the model loader. Needs `pip install atheris`.

    python -m tests.fuzz [TARGET...] [--seconds 600] [--folder DIR]

A target fails on any exception but its own kind of refusal, on a broken invariant (see targets.py), on
an input that takes HANG_S, and on memory beyond MEMORY_CAP_MB. The input is left in the folder, to be run
again with `--reproduce FILE`. Coverage is of the project's Python, not of the libraries beneath it.

The fuzzer keeps a growing corpus, so memory growth is measured afterwards without it, over SOAK_INPUTS
mutations of that corpus.
"""

import argparse
import logging
import operator
import os
import random
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

HANG_S = 30
MEMORY_CAP_MB = 512
SOAK_INPUTS = 30_000
MAX_GROWTH_MB = 2
MAX_INPUT_BYTES = 8192
PROGRESS = re.compile(r"^#(\d+)\s.*cov: (\d+).*rss: (\d+)Mb", re.MULTILINE)


@cache
def leave_array_comparisons_untraced() -> None:
    """atheris 3.0 never frees the result of a comparison. For numpy that is an array, and memory runs out."""
    import atheris
    import numpy as np

    operators = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
    traced = atheris._trace_cmp

    def compare(left: object, right: object, kind: int, *place: object) -> object:
        if type(left) is np.ndarray or type(right) is np.ndarray:
            return operators[kind](left, right)
        return traced(left, right, kind, *place)

    atheris._trace_cmp = compare


def fuzz_here(name: str, seconds: int, folder: Path) -> None:
    import atheris

    with atheris.instrument_imports(include=["rtclassify"]):
        from tests.fuzz.targets import TARGETS, check, edited_model

        seeds = TARGETS[name].seeds()
        check(name, seeds[0])  # instruments whatever the target imports late
    corpus = folder / name
    corpus.mkdir(exist_ok=True)
    for index, seed in enumerate(seeds):
        (corpus / f"seed-{index}").write_bytes(seed)
    flags = {
        "max_total_time": seconds,
        "timeout": HANG_S,
        "rss_limit_mb": MEMORY_CAP_MB,
        "max_len": max(MAX_INPUT_BYTES, *map(len, seeds)),
        "artifact_prefix": f"{folder}/{name}-",
    }
    arguments = [name, str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())]

    def try_input(data: bytes) -> None:
        leave_array_comparisons_untraced()  # not sooner: starting the fuzzer installs its tracer
        check(name, data)

    def mutate_model(data: bytes, max_bytes: int, seed: int) -> bytes:
        edited = edited_model(data, random.Random(seed)) if seed % 4 else None
        return edited[:max_bytes] if edited else atheris.Mutate(data, max_bytes)

    atheris.Setup(arguments, try_input, **({"custom_mutator": mutate_model} if name == "model" else {}))
    atheris.Fuzz()


def growth_mb(name: str, corpus: Path) -> float:
    """A serial decoder is also kept throughout, as a station keeps one for months."""
    import psutil

    from rtclassify.wire.stream import StreamDecoder, StreamSettings
    from tests.fuzz.targets import STREAM_TARGETS, check, mutated

    inputs, rng = [data for path in sorted(corpus.iterdir()) if (data := path.read_bytes())], random.Random(0)
    lasting = StreamDecoder(StreamSettings(protocol=name), "port") if name in STREAM_TARGETS else None
    resident = []
    for count in (SOAK_INPUTS // 3, SOAK_INPUTS):  # the first round fills the caches
        for _ in range(count):
            check(name, data := mutated(rng.choice(inputs), rng))
            if lasting:
                lasting.feed(data)
        resident.append(psutil.Process().memory_info().rss)
    return (resident[1] - resident[0]) / 1e6


def fuzz_in_child(name: str, seconds: int, folder: Path) -> bool:
    """libFuzzer ends its process, so each target gets its own."""
    log_path = folder / f"{name}.log"
    command = [sys.executable, "-m", "tests.fuzz", name, f"--seconds={seconds}", f"--folder={folder}"]
    with log_path.open("wb") as log:
        child = subprocess.Popen([*command, "--here"], stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
    progress = [tuple(map(int, line)) for line in PROGRESS.findall(log_path.read_text(errors="replace"))]
    if status or not progress:
        print(f"| {name} | FAILED: see {log_path} |", flush=True)
        return False
    runs, edges, peak_mb = progress[-1]
    growth = growth_mb(name, folder / name)
    result = "passed" if growth < MAX_GROWTH_MB else "FAILED"
    cpu_s = usage.ru_utime + usage.ru_stime
    print(f"| {name} | {result} | {runs:,} | {cpu_s:.0f} | {edges} | {peak_mb} | {growth:.1f} |", flush=True)
    return result == "passed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET")
    parser.add_argument("--seconds", type=int, default=600, help="of wall-clock time for each target")
    parser.add_argument("--folder", type=Path, help="for corpora, logs and failing inputs")
    parser.add_argument("--reproduce", type=Path, metavar="FILE")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    logging.disable()
    if options.here:
        fuzz_here(options.targets[0], options.seconds, options.folder)
        return

    from tests.fuzz.targets import TARGETS, check

    names = options.targets or list(TARGETS)
    if not set(names) <= set(TARGETS):
        parser.error(f"the targets are {', '.join(TARGETS)}")
    if options.reproduce:
        for name in names:
            check(name, options.reproduce.read_bytes())
        return
    folder = options.folder or Path(tempfile.mkdtemp(prefix="rtclassify-fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    print("| target | result | inputs | CPU s | edges | peak MB | growth MB |")
    print("|---" * 7 + "|")
    passed = [fuzz_in_child(name, options.seconds, folder) for name in names]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
