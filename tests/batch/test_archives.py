"""Many files on one machine: bad ones among them, reruns, and dates in only some."""

import os
import zipfile

import pyarrow.parquet
import pytest

from rtclassify.batch.executors import Lost, Processes
from rtclassify.batch.folders import safe_name
from rtclassify.errors import InputError
from rtclassify.model.files import load
from tests.batch.helpers import (
    MODEL,
    die_on_poison,
    recording_text,
    run,
    tables_in,
    write_archive,
    write_cut_short,
)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_archive(tmp_path / "archive")


def test_bad_files_leave_no_rows_and_sink_no_others(cli, archive, tmp_path):
    with (archive / "tag-1.csv").open("a") as file:
        file.write("1700000200,oops,0,1,rest\n")
    run("classify", MODEL, "archive", "-o", "good.csv")
    (archive / "tag-0-notes.txt").write_text("Collar 7 was found by the gate.\n")
    write_cut_short(archive / "tag-1-cut.csv.gz")
    with pytest.raises(InputError, match="Left out 2 of the files"):
        run("classify", MODEL, "archive", "-o", "alone.csv")
    result = cli("classify", MODEL, "archive", "-o", "jobs.csv", "--jobs", 2, fails=True)
    assert "Left out: archive/tag-1-cut.csv.gz is damaged" in result.stderr
    assert "archive/tag-1.csv: 1 bad row" in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "alone.csv",
        "archive",
        "good.csv",
        "jobs.csv",
    ]
    assert len({path.read_bytes() for path in tmp_path.glob("*.csv")}) == 1
    assert (tmp_path / "good.csv").read_text().count("\n") == 1 + 3 * 120


def test_an_earlier_table_stays_if_every_file_fails(archive, tmp_path):
    (tmp_path / "out.csv").write_text("precious")
    with pytest.raises(InputError, match="None of the 3 files"):
        run("classify", MODEL, archive, "-o", "out.csv", "--columns", "ax=Surge")
    assert (tmp_path / "out.csv").read_text() == "precious"


def test_fit_goes_on_without_a_bad_file(archive):
    (archive / "empty.csv").touch()
    with pytest.raises(InputError, match=r"Left out 1 .*empty\.csv"):
        run("fit", "activity", archive, "-o", "model.json")
    assert load("model.json").fit.steps == 360


def test_a_rerun_does_only_what_has_changed(archive, tmp_path):
    def redone(*more, model=MODEL):
        before = {path: path.stat().st_ino for path in tmp_path.glob("out/*.csv")}
        run("classify", model, "archive", "-o", "out/", *more)
        return sorted(p.stem for p in tmp_path.glob("out/*.csv") if before.get(p) != p.stat().st_ino)

    every = ["tag-0", "tag-1", "tag-2"]
    assert redone() == every
    assert redone() == redone("--jobs", 2) == []
    os.utime(archive / "tag-1.csv", (1, 1))
    assert redone() == ["tag-1"]
    (tmp_path / "out/tag-0.csv").unlink()
    os.truncate(tmp_path / "out/tag-2.csv", 100)
    assert redone() == ["tag-0", "tag-2"]
    os.truncate(next(tmp_path.glob("out/.rtclassify/*")), 0)
    assert len(redone()) == 1
    for flags in (["--lag", 2], ["--viterbi"], ["--axes", "y,x,z"]):
        assert redone(*flags) == redone() == every
    for offset in (0.1, 0.2):
        (tmp_path / "tag.toml").write_text(f"offset = [{offset}, 0, 0]")
        assert redone("--calibration", "tag.toml") == every
    assert redone() == every
    (tmp_path / "other.json").write_text(MODEL.read_text().replace("-3.93", "-3.9"))
    assert redone(model="other.json") == every


def test_tables_stay_in_their_folder_and_keep_off_each_other(archive, tmp_path):
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as packed:
        packed.writestr("a:b.csv", recording_text(5))
        packed.writestr("Tag-0.csv", recording_text(6))
    run("features", "activity", archive, "-o", "out/", "--format", "csv.gz")
    first = tables_in(tmp_path / "out")
    run("features", "activity", "more.zip", "-o", "out", "--format", "csv.gz")
    both = tables_in(tmp_path / "out")
    assert both.items() > first.items()
    assert set(both) - set(first) == {"a_b.csv.gz", "Tag-0-2.csv.gz"}


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["-o", "archive/out/"], "among the inputs"),
        (["-o", "./"], "holds the inputs"),
        (["-o", "out.csv", "--format", "parquet"], "goes with -o FOLDER/"),
        (["-o", "out/", "--dives", "dives.csv"], "both be files"),
        (["--jobs", 2, "--scheduler", "unused"], "either --jobs"),
    ],
)
def test_refusals(archive, flags, said):
    with pytest.raises(InputError, match=said):
        run("classify", MODEL, "archive", *flags)


def test_dates_in_only_some_files(archive, tmp_path, caplog):
    (archive / "undated.csv").write_text(recording_text(7, rate=50, start=0))
    run("classify", MODEL, archive, "-o", "states.csv")
    assert "holds both dates and seconds" in caplog.text
    times = [line.split(",")[1] for line in (tmp_path / "states.csv").read_text().splitlines()]
    assert (times[1], times[-1]) == ("2023-11-14T22:13:20.000Z", "119")
    run("classify", MODEL, archive, "-o", "states.parquet")
    times = pyarrow.parquet.read_table("states.parquet")["time"].to_pylist()
    assert (times[0], times[-1]) == (1_700_000_000, 119)
    run("features", "activity", archive, "-o", "features.csv")
    assert "Wrote 480 decisions" in run("classify", MODEL, "features.csv", "-o", "again.csv")


def test_an_item_that_kills_its_process_is_the_only_one_lost():
    pool = Processes(2)
    try:
        results = list(pool.results(die_on_poison, b"", ["a", "poison", "b", "c"]))
    finally:
        pool.close()
    assert isinstance(results.pop(1), Lost)
    assert results == ["A", "B", "C"]


def test_a_name_from_an_archive_cannot_leave_the_folder():
    assert safe_name("../../x") == "_./_./x"
    assert safe_name("/etc/" + "é" * 300) == "_/etc/" + "é" * 100
