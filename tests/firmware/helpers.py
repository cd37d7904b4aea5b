"""Builds C programs that send given packets, and makes the same frames from Python's own libraries."""

import json
import math
import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import msgpack
import numpy as np
import pytest
from cobs import cobs
from numpy.testing import assert_allclose, assert_array_equal

HERE = Path(__file__).parent
LIBRARY = HERE.parent.parent / "firmware_bridge"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror", f"-I{LIBRARY}/src"]
SANITIZERS = ["-Wconversion", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
ARDUINO = Path("/usr/share/arduino/hardware")
UNO = ["-mmcu=atmega328p", "-Os"]
DEFAULTS = {"tag": "ewe-1", "boot": None, "seq": 0, "t": None, "rate": 25, "channels": 7, "coding": 4096}


def vectors():
    return json.loads((LIBRARY / "extras/test_vectors.json").read_text(encoding="utf-8"))


def packet(values=((0, 0, 4096),), **fields):
    return DEFAULTS | fields | {"values": values}


def tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    result = subprocess.run([name, *map(str, arguments)], capture_output=True, timeout=300)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


def reference_frame(fields):
    flat = [value for row in fields["values"] for value in row]
    data = struct.pack(f"<{len(flat)}{'f' if fields['coding'] == 'f4' else 'h'}", *flat)
    parts = [1, *(fields[name] for name in DEFAULTS), data]
    message = b"\x99" + b"".join(msgpack.packb(part, use_single_float=i != 4) for i, part in enumerate(parts))
    return b"\0" + cobs.encode(message + struct.pack("<I", zlib.crc32(message))) + b"\0"


def in_c(value):
    if isinstance(value, str):
        return '"' + "".join(f"\\{byte:03o}" for byte in value.encode()) + '"'
    if isinstance(value, list | tuple):
        return "{" + ",".join(map(in_c, value)) + "}"
    if isinstance(value, float):
        return "NAN" if math.isnan(value) else f"(float){value!r}"
    return "NULL" if value is None else str(value)


def sending(fields):
    """C that sends one packet, and checks its status and what it did to `seq`."""
    named, coding = isinstance(fields["channels"], list), fields["coding"]
    tag = {"name": fields["tag"], "boot": fields["boot"] or 0, "rate_hz": float(fields["rate"])}
    lines = [f"tag.{name} = {in_c(value)};" for name, value in tag.items()]
    if named:
        lines += [f"const char *names[] = {in_c([*fields['channels'], None])}; tag.channel_names = names;"]
    else:
        lines += [f"tag.channels = {fields['channels']};"]
    if isinstance(coding, list):
        lines += [f"const float each[] = {in_c(coding)}; tag.counts_per_unit_each = each;"]
    elif coding != "f4":
        lines += [f"tag.counts_per_unit = {in_c(float(coding))};"]
    time = "NULL"
    if fields["t"] is not None:
        seconds, milliseconds = divmod(round(fields["t"] * 1000), 1000)
        time = f"&(rtclassify_time){{{seconds}u, {milliseconds}}}"
    kind, function = ("float", "floats") if coding == "f4" else ("int16_t", "counts")
    flat, rows = [value for row in fields["values"] for value in row], len(fields["values"])
    status = fields.get("status", "OK")
    return f"""{{
        rtclassify_tag tag = {{.write = to_output, .seq = {fields["seq"]}u}};
        {" ".join(lines)} {fields.get("extra", "")}
        static const {kind} values[] = {in_c(flat or [0])};
        EXPECT(rtclassify_send_{function}(&tag, values, {rows}, {time}) == RTCLASSIFY_{status});
        EXPECT(tag.seq == {(fields["seq"] + rows * (status == "OK")) % 2**32}u);
    }}"""


def build_sender(folder, packets, compiler="gcc", flags=SANITIZERS):
    (folder / "packets.h").write_text("\n".join(map(sending, packets)))
    sources = HERE / "sender.c", LIBRARY / "src/rtclassify.c"
    tool(compiler, *STRICT, *flags, f"-I{folder}", *sources, "-o", folder / "sender")
    return folder / "sender"


def sent_by_c(folder, packets):
    return tool(str(build_sender(folder, packets)))


def available(board):
    if missing := board.missing_tools():
        pytest.skip(f"needs {' and '.join(missing)}")
    return board


def assert_agrees(tag, desk):
    """On every step. Where two states tie, rounding may choose either."""
    assert len(desk.step) > 0
    assert_array_equal(tag.step, desk.step)
    assert_allclose(tag.probs, desk.probs, rtol=0, atol=1e-3, equal_nan=False)
    assert_allclose(
        desk.probs[np.arange(len(tag.state)), tag.state], desk.probs.max(axis=1), rtol=0, atol=1e-5
    )
    assert_allclose(tag.odba, desk.odba, rtol=1e-4, atol=1e-5)
    within_floats = [np.maximum(each.log_density, -1e25) for each in (tag, desk)]
    assert_allclose(*within_floats, rtol=2e-3, atol=2e-3)


def build_sketch(library, sketch, folder):
    """For an Uno, with the Arduino IDE's own builder."""
    if not ARDUINO.is_dir():
        pytest.skip("needs arduino-core-avr")
    build, libraries = folder / "build", folder / "libraries"
    build.mkdir(parents=True)
    libraries.mkdir()
    (libraries / library.name).symlink_to(library)
    tool(
        *("arduino-builder", "-fqbn=arduino:avr:uno", "-build-path", build, "-libraries", libraries),
        *("-hardware", ARDUINO, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # Debian's core needs it
        library / "examples" / sketch / f"{sketch}.ino",
    )
    return build / f"{sketch}.ino.elf"
