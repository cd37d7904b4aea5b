"""The library and the example sketch, built for an Arduino Uno and run on a simulated one.

`pytest tests/firmware/test_avr.py -s` prints their flash and RAM.
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.firmware.helpers import HERE, LIBRARY, STRICT, UNO, build_sender, tool, vectors
from tests.wire.helpers import columns, decode

ARDUINO = Path("/usr/share/arduino/hardware")


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    if not Path("/usr/include/simavr").is_dir():
        pytest.skip("needs libsimavr-dev")
    folder = tmp_path_factory.mktemp("uno")
    tool("gcc", "-O1", HERE / "uno.c", "-lsimavr", "-o", folder / "uno")

    def run(firmware, *seconds):
        tool(str(folder / "uno"), firmware, folder / "serial", *seconds)
        return (folder / "serial").read_bytes()

    return run


def flash_and_ram(binary):
    text, data, bss = map(int, tool("avr-size", binary).splitlines()[1].split()[:3])
    return text + data, data + bss


def test_the_library_is_small_and_has_no_heap_or_static_data(tmp_path):
    binary = tmp_path / "library.o"
    tool("avr-gcc", *STRICT, *UNO, "-fstack-usage", "-c", LIBRARY / "src/rtclassify.c", "-o", binary)
    flash, ram = flash_and_ram(binary)
    # Nothing recurses, so the frames of all functions together bound the stack.
    stack = sum(int(line.split("\t")[1]) for line in binary.with_suffix(".su").read_text().splitlines())
    print(f"\nlibrary: {flash} bytes of flash, {ram} of static RAM, at most {stack} of its own stack")
    assert flash < 3000 and ram == 0 and stack < 400
    needed = tool("avr-nm", "--undefined-only", binary).decode().split()[1::2]
    assert {name for name in needed if not name.startswith("__")} <= {"memcpy", "strlen"}


def test_the_vectors_with_16_bit_ints_and_32_bit_doubles(tmp_path, simulate):
    firmware = build_sender(tmp_path, vectors(), "avr-gcc", UNO)
    assert simulate(firmware, 0.5).hex() == "".join(vector["frame"] for vector in vectors())


def test_the_sketch_keeps_time_and_marks_rows_missing_while_its_sensor_is_unplugged(tmp_path, simulate):
    if not ARDUINO.is_dir():
        pytest.skip("needs arduino-core-avr")
    build, libraries = tmp_path / "build", tmp_path / "libraries"
    build.mkdir()
    libraries.mkdir()
    (libraries / "rtclassify").symlink_to(LIBRARY)
    tool(
        *("arduino-builder", "-fqbn=arduino:avr:uno", "-build-path", build, "-libraries", libraries),
        *("-hardware", ARDUINO, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # Debian's core needs it
        LIBRARY / "examples/Mpu6050/Mpu6050.ino",
    )
    firmware = build / "Mpu6050.ino.elf"
    print("\nsketch: {} bytes of flash, {} of static RAM".format(*flash_and_ram(firmware)))

    blocks = decode(simulate(firmware, 2.1, 0.5, 0.9))
    assert [(block.tag, block.seq, block.rate) for block in blocks] == [("ewe-1", 0, 25), ("ewe-1", 25, 25)]
    expected = np.tile([0.5, -0.25, -32767 / 4096], (50, 1))
    expected[12:23] = np.nan  # from 0.52 s until the sensor has been set up again, at 0.92 s
    assert_array_equal(columns(blocks), expected)
