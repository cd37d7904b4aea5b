"""`behaviour:small`, fitted to simulated sheep with three axes at 25 Hz, on an emulated Cortex-M4F and M0."""

import re

import pytest

import rtclassify
from benchmarks.firmware import MOST_FLASH, MOST_INSTRUCTIONS, MOST_RAM, calls_of, recordings_of
from benchmarks.firmware_rig import M0, M4F, Summaries, Tag
from rtclassify.firmware.desk import desk_decisions
from rtclassify.firmware.folder import write_folder
from rtclassify.firmware.footprint import STACK_BYTES, linked_footprint
from rtclassify.firmware.program import Program
from tests.firmware.helpers import LIBRARY, assert_agrees, available, tool

SHEEP = sorted((LIBRARY.parent / "replay_data").glob("simulated-sheep-*.csv.gz"))


@pytest.fixture(scope="module")
def program():
    return Program.of(rtclassify.fit("behaviour:small", SHEEP[:2]))


@pytest.fixture(scope="module")
def folder(program, tmp_path_factory):
    write_folder(program, folder := tmp_path_factory.mktemp("tag"))
    return folder


@pytest.fixture(scope="module")
def samples(program):
    return calls_of(recordings_of(SHEEP[2], program.model)[0], program.model)[0][: 130 * 25]


@pytest.mark.parametrize("board", [M4F, M0], ids=lambda board: board.name)
def test_the_self_test_passes(board, folder):
    sources = [*folder.glob("*.c"), *folder.glob("examples/SelfTest/*.c")]
    assert board.run(available(board).build(sources, folder / "self-test", f"-I{folder}")).startswith(
        "PASSED"
    )


def test_the_small_recipe_keeps_to_its_budgets(program, samples, tmp_path):
    played = Tag(program, tmp_path, available(M4F), Summaries(size=11, period_s=60)).play([samples])
    assert_agrees(played.decided, desk_decisions(program, [samples]))
    assert [len(message) for _, message in played.messages] == [11] * 3
    flash, ram = linked_footprint(tmp_path, M4F.name)
    assert program.constant_bytes < flash <= MOST_FLASH
    assert played.struct_bytes == program.ram_bytes < ram + played.stack_bytes <= MOST_RAM
    assert 100 < played.stack_bytes < STACK_BYTES
    assert 50_000 < played.instructions / 130 <= MOST_INSTRUCTIONS


def test_no_doubles_heap_recursion_static_state_or_unused_parts(program, folder, tmp_path, monkeypatch):
    available(M4F)
    monkeypatch.chdir(tmp_path)
    sources = [path for path in folder.glob("rtclassify_*.c") if "summary" not in path.name]
    tool("arm-none-eabi-gcc", "-mcpu=cortex-m0", "-Os", "-std=c99", "-fcallgraph-info=su", "-c", *sources)
    symbols = [
        line.split() for line in tool("arm-none-eabi-nm", "-S", *tmp_path.glob("*.o")).decode().splitlines()
    ]
    defined = [each for each in symbols if len(each) == 4]
    assert {kind for _, _, kind, _ in defined} <= set("TtRr")
    assert sum(int(size, 16) for _, size, kind, _ in defined if kind == "R") == program.constant_bytes
    needed = {each[1] for each in symbols if len(each) == 2} - {name for *_, name in defined}
    assert {name for name in needed if not name.startswith("__")} <= {
        "expf",
        "logf",
        "sqrtf",
        "memcpy",
        "memmove",
        "memset",
    }
    assert not [name for name in needed if re.match(r"__aeabi_(d|.*2d)", name)]

    graph = "".join(path.read_text() for path in tmp_path.glob("*.ci"))
    assert "dynamic" not in graph and "indirect" not in graph
    calls = re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph)
    assert len(calls) > 50
    while calls:  # without a cycle, some callee always calls nothing
        callers = {caller for caller, _ in calls}
        remaining = [(caller, callee) for caller, callee in calls if callee in callers]
        assert len(remaining) < len(calls), remaining
        calls = remaining
