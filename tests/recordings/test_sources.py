"""Archives, folders, other containers and limits."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.blocks import Block
from rtclassify.errors import InputError
from rtclassify.recordings.files.text import read_toml
from rtclassify.recordings.formats import journal
from rtclassify.recordings.sources import open_recordings
from rtclassify.wire.messages import encode_block
from tests.recordings.helpers import START, assert_movement, movement, plain, read_path

PLAIN = plain().encode()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a.csv": data})]
)
def test_packed_files_are_known_by_their_content(read, pack):
    assert_movement(read(pack(PLAIN)))
    with pytest.raises(InputError, match="cut short"):
        read(pack(PLAIN)[:-40])


def test_parquet(tmp_path):
    stamps = pa.array(int(START) * 1000 + np.arange(50) * 100, pa.timestamp("ms", "Europe/Oslo"))
    columns = dict(zip("xyz", movement(50).T.astype(np.float32), strict=True))
    pyarrow.parquet.write_table(
        pa.table({"time": stamps, **columns, "tag": [7] * 50}), tmp_path / "a.parquet"
    )
    whole = read_path(tmp_path / "a.parquet")
    assert_movement(whole)
    assert whole.blocks[0].tag == "7"


def test_folders_patterns_and_archives_give_each_file_once_with_its_own_tag(save, tmp_path):
    for name in ("abbey/day1.csv", "sly/day1.csv", "sly/day2.csv", "sly/README.txt", "sly/._day2.csv"):
        save(PLAIN, name)
    save(zipped({"a.csv": PLAIN, "b.csv": PLAIN, "__MACOSX/a.csv": b""}), "more.zip")
    recordings = open_recordings([tmp_path / "*" / "day1.csv", tmp_path])
    assert [recording.tag for recording in recordings] == ["abbey/day1", "sly/day1", "a", "b", "day2"]
    with pytest.raises(InputError, match="no such file"):
        open_recordings([tmp_path / "absent.csv"])


def test_a_state_directory_is_one_recording(save, tmp_path):
    records = []
    for number in range(5):
        block = Block("seal", ("ax", "ay", "az"), movement(50)[10 * number :][:10], START + number, 10.0)
        packet = journal.Received(
            number, journal.Arrival(0.0), encode_block(block), [journal.Placement(rate=10.0)]
        )
        records.append(journal.frame_record(journal.encode_event(packet)))
    save(journal.HEADER + b"".join(records), f"state/{journal.FOLDER}/0{journal.SUFFIX}")
    assert_movement(read_path(tmp_path / "state"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(lambda: b"", "is empty"),
        pytest.param(lambda: b"time,ax,ay,az\n", "no rows"),
        pytest.param(lambda: bytes(range(256)) * 9, "binary"),
        pytest.param(lambda: b'{"states": []}', "JSON"),
        pytest.param(lambda: zipped({"[Content_Types].xml": b""}), "Save the sheet as CSV"),
        pytest.param(lambda: PLAIN + b"1," * 2_000_000, "longer than the limit"),
        pytest.param(lambda: zipped({"a.csv": bytes(70 << 20)}), "past the limit"),
        pytest.param(lambda: gzip.compress(PLAIN) + gzip.compress(bytes(1 << 20)) * 70, "past the limit"),
    ],
)
def test_what_is_no_recording_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30), st.binary(max_size=6)), max_size=5))
def test_damage_never_ends_in_another_error(tmp_path, edits):
    data = bytearray(PLAIN[:450])
    for place, length, replacement in edits:
        data[place : place + length] = replacement
    (tmp_path / "a.csv").write_bytes(data)
    try:
        assert np.isfinite(read_path(tmp_path / "a.csv").times).all()
    except InputError as error:
        assert "a.csv" in str(error)


def test_memory_does_not_grow_with_the_file(save):
    def peak(rows):
        path = save("time,ax,ay,az\n" + "".join([f"{i},0.125,0.125,1.125\n" for i in range(rows)]))
        (recording,) = open_recordings([path])
        tracemalloc.start()
        try:
            assert sum(map(len, recording.blocks())) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1_600_000) < 1.5 * peak(400_000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ['name = "Café"\r\n', "name\xa0= \u201cCafé\u201d\r"])
def test_toml_as_editors_save_it(save, text, encoding):
    assert read_toml(save(text.encode(encoding))) == {"name": "Café"}


def test_a_toml_error_names_the_line_but_not_its_value(save):
    with pytest.raises(InputError, match=r"line 2 \(password\)") as error:
        read_toml(save("a = 1\npassword = hunter\n"))
    assert "hunter" not in str(error.value)
