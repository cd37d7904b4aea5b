"""Links a library for a Cortex-M, to learn all that it takes of flash and RAM."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

COMPILER = "arm-none-eabi-gcc"
CORES = {
    "Cortex-M4F": ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    "Cortex-M0": ("-mcpu=cortex-m0", "-mthumb"),
}
SMALL = ("-Os", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "--specs=nano.specs")
STACK_BYTES = 640
"""The runtime keeps no array on the stack, so one bound serves every model. An M0 was seen to use 504."""
TIMEOUT_S = 120
CALLER = """
#include "rtclassify_model.h"
rtclassify_classifier classifier;
void *const volatile used[] = {
    &classifier, (void *)rtclassify_state_names, (void *)rtclassify_reset, (void *)rtclassify_push,
    (void *)rtclassify_push_counts, (void *)rtclassify_skip, (void *)rtclassify_flush,
    (void *)rtclassify_current,
};
"""


class Footprint(NamedTuple):
    flash: int
    ram: int
    """Static, without the stack."""


def linked_footprint(folder: Path, core: str) -> Footprint | None:
    """Of the classifier with all that it needs of the C library. None without a cross-compiler that works."""
    compiler, size = shutil.which(COMPILER), shutil.which(COMPILER.replace("gcc", "size"))
    if not compiler or not size:
        return None
    with tempfile.TemporaryDirectory() as work:
        caller, linked = Path(work) / "caller.c", Path(work) / "linked.elf"
        caller.write_text(CALLER, encoding="utf-8")
        sources = [caller, *sorted(folder.resolve().glob("rtclassify_*.c"))]
        link = [
            *CORES[core],
            *SMALL,
            "-std=c99",
            "-nostartfiles",
            "-Wl,--entry=used",
            f"-I{folder.resolve()}",
        ]
        try:
            run([compiler, *link, *sources, "-lm", "-o", linked])
            text, data, bss = map(int, run([size, linked]).splitlines()[1].split()[:3])
        except (OSError, subprocess.SubprocessError):
            return None
    return Footprint(text + data, data + bss)


def run(command: list[str | Path]) -> bytes:
    return subprocess.run(command, capture_output=True, check=True, timeout=TIMEOUT_S).stdout
