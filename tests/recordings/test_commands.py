"""`inspect` and `convert`, and how tables are written."""

import json
import os

import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.recordings.inspection import inspect_file
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.plain import write_plain
from rtclassify.recordings.sources import open_recordings
from rtclassify.recordings.tables.output import open_table_writer
from tests.recordings.helpers import START, assert_movement, plain, read_path, table


def convert(paths, output, **options):
    with open_table_writer(output, paths) as writer:
        write_plain(open_recordings(paths, ReadOptions(**options)), writer)


def test_inspect_reports_gaps_clipping_and_labels(cli, save):
    times = START + np.r_[0:100, 700:800] / 10
    text = table("time,ax,ay,az,type", "{unix:.1f},{x},{y},{z},rest", times=times).replace(
        ",0.99,rest", ",2,leap", 4
    )
    (tag,) = json.loads(cli("inspect", save(text), "--label", "type", "--json").stdout)["tags"]
    assert (tag["rows"], tag["rate_hz"], tag["start"]) == (200, 10, "2024-03-15T10:00:00.000Z")
    assert (tag["gaps"], tag["gap_s"], tag["clipped"]) == (1, 60, {"az": 4})
    assert tag["labels"] == {"rest": 196, "leap": 4}


def test_inspect_goes_on_after_a_bad_file(cli, save):
    files = (
        save("", "a.csv"),
        save(table("time,ax,ay,az,tag", "{s},{x},{y},{z},Zoë")),
        save("start,end,label\n1,3,rest\n", "c.csv"),
    )
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = cli("inspect", *files, fails=True, env=ascii_only)
    assert "a.csv is empty" in result.stderr
    assert "10 Hz, from the stamps" in result.stdout
    assert "rest: 1 bout" in result.stdout


def test_inspect_shows_a_table_of_features(save):
    report = inspect_file(*open_recordings([save("hf,ID\n1.5,a\n2.5,a\n")]))
    assert report["tags"][0]["channels"]["hf"]["mean"] == 2


def test_convert_reads_standard_input_and_adds_labels(cli, save):
    text = "Date;Time;X;Y;Z;wind\n15.03.2024;11:00:00,0;0;-500;1000;3\n15.03.2024;11:00:00,5;250;0;1000;\n"
    diary = save("start,end,label\n0.5,9,rest\n")
    result = cli("convert", "-", "--timezone", "+01:00", "--labels", diary, "--keep", "wind", input=text)
    assert result.stdout.splitlines() == [
        "time,ax,ay,az,wind,label",
        "2024-03-15T10:00:00.000Z,0,-0.5,1,3,",
        "2024-03-15T10:00:00.500Z,0.25,0,1,,rest",
    ]


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_what_is_written_reads_back_the_same(save, tmp_path, name):
    source = save(
        table("time,ax,ay,az,label,tag", '{unix:.4f},{x},{y},{z},"a, ""b""",=1+1', rate=400, per_g=9.80665)
    )
    convert([source], tmp_path / name)
    whole = read_path(tmp_path / name)
    assert_movement(whole, rate=400)
    np.testing.assert_array_equal(whole.samples, read_path(source).samples)
    assert (whole.blocks[0].tag, set(whole.text("label"))) == ("=1+1", {'a, "b"'})


def test_formulas_stay_text(tmp_path):
    with open_table_writer(tmp_path / "out.csv") as writer:
        writer.write({"tag": ["=cmd()", "@a", "+1", "-x", "a;=b"], "value": np.full(5, -1.5)})
    cells = [line.removesuffix(",-1.5") for line in (tmp_path / "out.csv").read_text().splitlines()[1:]]
    assert cells == ["'=cmd()", "'@a", "'+1", "'-x", '"a;=b"']


def test_several_files_keep_their_tags_and_channels(save, tmp_path):
    files = [save(plain(), "a.csv"), save(table("time,x,y,z,depth", "{unix:.1f},{x},{y},{z},2"), "b.csv")]
    convert(files, tmp_path / "out.csv")
    first, second = read_path(tmp_path / "out.csv").blocks
    assert (first.tag, second.tag) == ("a", "b")
    assert np.isnan(first.samples[:, 3]).all()
    assert (second.samples[:, 3] == 2).all()


def test_an_input_is_never_overwritten(save, tmp_path):
    source = save(plain())
    (tmp_path / "link.csv").symlink_to(source)
    with pytest.raises(InputError, match="also an input"):
        convert([source], tmp_path / "link.csv")
    assert source.read_text() == plain()


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (table("time,x,y,z", "{s},{x},{y},{z}"), {}, "one by one"),
        (plain(), {"keep": ("wind",)}, "'wind'"),
        (plain(), {"start": "99"}, "no rows to write"),
    ],
    ids=["clocks", "column", "window"],
)
def test_a_failure_leaves_the_earlier_output(save, tmp_path, second, options, message):
    output = save("earlier", "out.csv")
    with pytest.raises(InputError, match=message):
        convert([save(plain(), "a.csv"), save(second, "b.csv")], output, **options)
    assert output.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 3
