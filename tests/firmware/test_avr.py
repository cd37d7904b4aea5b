"""The libraries and the example sketches, built for an Arduino Uno and run on a simulated one.

`pytest tests/firmware/test_avr.py -s` prints their flash and RAM.
"""

import zlib
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs
from numpy.testing import assert_array_equal

from rtclassify.firmware.folder import write_folder
from rtclassify.firmware.program import Program
from rtclassify.wire.summary.message import decode_summary
from rtclassify.wire.summary.reports import decode_report
from tests.engine import zoo
from tests.firmware.helpers import HERE, LIBRARY, STRICT, UNO, build_sender, build_sketch, tool, vectors
from tests.wire.helpers import columns, decode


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
    # Nothing recurses, so the frames of all functions together bound the stack. The two that hold a block
    # never run together.
    frames = sorted(int(line.split("\t")[1]) for line in binary.with_suffix(".su").read_text().splitlines())
    stack = sum(frames) - frames[-2]
    print(f"\nlibrary: {flash} bytes of flash, {ram} of static RAM, at most {stack} of its own stack")
    assert flash < 3000 and ram == 0 and stack < 400
    needed = tool("avr-nm", "--undefined-only", binary).decode().split()[1::2]
    assert {name for name in needed if not name.startswith("__")} <= {"memcpy", "strlen"}


def test_the_vectors_with_16_bit_ints_and_32_bit_doubles(tmp_path, simulate):
    firmware = build_sender(tmp_path, vectors(), "avr-gcc", UNO)
    assert simulate(firmware, 0.5).hex() == "".join(vector["frame"] for vector in vectors())


def test_the_sketch_keeps_time_and_marks_rows_missing_while_its_sensor_is_unplugged(tmp_path, simulate):
    firmware = build_sketch(LIBRARY, "Mpu6050", tmp_path)
    print("\nsketch: {} bytes of flash, {} of static RAM".format(*flash_and_ram(firmware)))

    blocks = decode(simulate(firmware, 2.1, 0.5, 0.9))
    assert [(block.tag, block.seq, block.rate) for block in blocks] == [("ewe-1", 0, 25), ("ewe-1", 25, 25)]
    expected = np.tile([0.5, -0.25, -32767 / 4096], (50, 1))
    expected[12:23] = np.nan  # from 0.52 s until the sensor has been set up again, at 0.92 s
    assert_array_equal(columns(blocks), expected)


def reports_in(stream):
    frames = [cobs.decode(frame) for frame in stream.split(b"\0") if frame]
    assert all(zlib.crc32(frame[:-4]).to_bytes(4, "little") == frame[-4:] for frame in frames)
    return [decode_report(frame[:-4]) for frame in frames]


@pytest.fixture
def tiny_library(tmp_path):
    """An Uno has room for little more than this. The simulated sensor reads 0.5 g forward and 0.25 g left."""
    features = [{"name": "x", "statistic": "mean", "of": "ay"}]
    changes = {"rate": 8, "hop_s": 0.5, "lag_s": 0.5, "signals": {"static_s": 0.25}, "features": features}
    model = zoo.model("mixture", **changes, emissions=[zoo.normals("x", 0.25, -0.25, sd=0.2)])
    write_folder(program := Program.of(model), tmp_path / "tag")
    return program, tmp_path / "tag"


def test_a_models_folder_is_an_arduino_library_whose_example_sends_decisions(
    tmp_path, simulate, tiny_library
):
    program, library = tiny_library
    reports = reports_in(simulate(build_sketch(library, "Mpu6050Tag", tmp_path), 2.3))
    assert [(each.seq, each.states, each.model) for each in reports] == [
        (step, b"\1", program.scheme.check) for step in range(3)
    ]


def test_the_example_sends_summaries_once_it_has_a_period(tmp_path, simulate, tiny_library):
    program, library = tiny_library
    sketch = library / "examples/Mpu6050Tag/Mpu6050Tag.ino"
    sketch.write_text(sketch.read_text().replace("SUMMARY_S = 0;", "SUMMARY_S = 5;"))
    (report,) = reports_in(simulate(build_sketch(library, "Mpu6050Tag", tmp_path), 6.4))
    (period,) = decode_summary(report.data, program.scheme).periods
    assert (period.observed, period.shares) == (1, (0, 1))
