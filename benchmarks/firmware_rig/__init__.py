"""Builds and runs C on the host under sanitisers, or on an emulated Cortex-M4F or M0.

`Board.build` and `Board.run` take any program that has a `main` and uses stdio. `Tag` plays samples through a
model's library, and can send summaries too:

    played = Tag(Program.of(model), folder, M4F, Summaries(size=11, period_s=60)).play([samples])
    played.decided.state, played.messages
"""

import shutil
import struct
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtclassify.firmware.desk import Decided
from rtclassify.firmware.folder import library_files, write_files
from rtclassify.firmware.footprint import COMPILER, CORES, SMALL
from rtclassify.firmware.program import Program

HERE = Path(__file__).parent
EMULATOR = "qemu-system-arm"
WARNINGS = ("-Wall", "-Wextra", "-Wdouble-promotion", "-Wshadow", "-Wconversion", "-Wundef", "-pedantic")
STRICT = ("-std=c99", *WARNINGS, "-Werror")
SANITISERS = ("-fsanitize=address,undefined,float-cast-overflow,bounds-strict", "-fno-sanitize-recover=all")
TIMEOUT_S = 900
PUSH, SKIP, FLUSH, COVARIATE, SLEEP, CURRENT = range(6)


def run(command, folder=None):
    result = subprocess.run(
        list(map(str, command)), cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S
    )
    if result.returncode:
        said = (result.stdout + result.stderr).decode(errors="replace")
        raise RuntimeError(f"{command[0]} ended with status {result.returncode}:\n{said[-4000:]}")
    return result.stdout.decode()


@dataclass(frozen=True)
class Board:
    name: str
    flags: Sequence[str]
    machine: str | None = None
    instructions_per_tick: float = 0.0

    @property
    def tools(self):
        return (COMPILER, EMULATOR) if self.machine else ("gcc",)

    def missing_tools(self):
        return [tool for tool in self.tools if not shutil.which(tool)]

    def build(self, sources, output, *flags):
        startup = [HERE / "startup.c"] if self.machine else []
        run([self.tools[0], *STRICT, *self.flags, *flags, *sources, *startup, "-lm", "-o", output])
        return Path(output)

    def run(self, program):
        """Returns what it printed. Its files are in the folder that it is in."""
        if not self.machine:
            return run([program], program.parent)
        quiet = ("-nographic", "-monitor", "none", "-serial", "none")
        counted = ("-semihosting", "-icount", "shift=0")  # an instruction takes a nanosecond
        return run([EMULATOR, "-M", self.machine, *quiet, *counted, "-kernel", program], program.parent)


def emulated(core, machine, flash_kb, ram_kb, clock_mhz):
    memory = f"-Wl,--defsym=FLASH_BYTES={flash_kb << 10},--defsym=RAM_BYTES={ram_kb << 10}"
    link = (memory, f"-T{HERE / 'cortex.ld'}", "-nostartfiles", "--specs=rdimon.specs")
    return Board(core, (*CORES[core], *SMALL, *link), machine, 1000 / clock_mhz)


HOST = Board("host", ("-O2",))
SANITISED = Board("host with sanitisers", ("-g", *SANITISERS))
M4F = emulated("Cortex-M4F", "mps2-an386", 4096, 4096, 25)
M0 = emulated("Cortex-M0", "microbit", 256, 16, 16)


class Summaries(NamedTuple):
    size: int
    period_s: int
    start_s: int = 1_766_275_200
    """The tag's clock at its first sample."""


class Played(NamedTuple):
    decided: Decided
    messages: list[tuple[int, bytes]]
    """Each summary, with the time of the step that sent it."""
    struct_bytes: int
    stack_bytes: int
    instructions: float
    """In all pushes; this and the stack are measured only on an emulated board."""
    longest_push: float


class Tag:
    def __init__(self, program: Program, folder: Path, board=HOST, summaries: Summaries | None = None):
        self.program, self.board, self.folder = program, board, folder
        write_files(library_files(program), folder)
        sources = [path for path in folder.glob("rtclassify_*.c") if summaries or "summary" not in path.name]
        names = ("BYTES", "PERIOD_S", "START_S")
        macros = [f"-DSUMMARY_{name}={value}u" for name, value in zip(names, summaries or (), strict=False)]
        self.player = board.build([*sources, HERE / "player.c"], folder / "player", f"-I{folder}", *macros)

    def play(self, calls: Iterable) -> Played:
        """Calls are as for `desk_decisions`, or SLEEP, CURRENT or COVARIATE in a tuple with its arguments."""
        with (self.folder / "calls").open("wb") as file:
            for call in calls:
                file.write(encoded(call))
            file.write(encoded(None))
        size, stack, ticks, most_ticks = map(int, self.board.run(self.player).split())
        fields = [("step", "<u4"), ("state", "u1"), ("probs", "<f4", (len(self.program.model.states),))]
        layout = np.dtype([*fields, ("odba", "<f4"), ("log_density", "<f4")], align=True)
        rows, scale = np.fromfile(self.folder / "decisions", layout), self.board.instructions_per_tick
        decided = Decided(*(rows[name] for name in Decided._fields))
        return Played(decided, self.messages(), size, stack, ticks * scale, most_ticks * scale)

    def messages(self):
        path, messages = self.folder / "summaries", []
        data = path.read_bytes() if path.exists() else b""
        while data:
            time, length = struct.unpack_from("<II", data)
            messages.append((time, data[8 : 8 + length]))
            data = data[8 + length :]
        return messages


def encoded(call):
    if isinstance(call, np.ndarray):
        return struct.pack("<II", PUSH, len(call)) + call.astype("<f4").tobytes()
    if isinstance(call, tuple):
        return struct.pack("<IIf", *call) if call[0] == COVARIATE else struct.pack("<II", *call, 0)
    return struct.pack("<II", FLUSH, 0) if call is None else struct.pack("<II", SKIP, call)


class Agreement(NamedTuple):
    steps: int
    same_state: float
    """The share of the steps."""
    errors: np.ndarray
    """The largest in each step's probabilities."""


def agreement(tag: Decided, desk: Decided) -> Agreement:
    np.testing.assert_array_equal(tag.step, desk.step)
    errors = np.abs(tag.probs - desk.probs).max(axis=1)
    return Agreement(len(errors), float(np.mean(tag.state == desk.state)), errors)
