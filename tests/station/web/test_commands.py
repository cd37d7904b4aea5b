import json
import math

import pytest

from rtclassify.budgets import tables
from rtclassify.cli.budget_summary import print_budgets
from rtclassify.clocktime import find_zone
from rtclassify.errors import InputError
from rtclassify.recordings.options import ReadOptions
from rtclassify.station.storage import status
from rtclassify.station.storage.export import export
from tests.station.web.helpers import ODD_NAMES, fetch, rows_of

DECISIONS = """tag,time,state,p_rest,p_walk,p_run
b,2026-05-01T21:59:50Z,walk,0,1,0
a,2026-05-01T21:59:40Z,rest,1,0,0
a,2026-05-01T21:59:50Z,rest,1,0,0
a,2026-05-01T22:00:00Z,rest,1,0,0
a,2026-05-01T22:00:40Z,rest,1,0,0
a,2026-05-01T22:00:50Z,walk,0,1,0
"""


def from_text(tmp_path, text, step_s=None):
    (path := tmp_path / "states.csv").write_text(text)
    return list(tables.from_file(path, [], -math.inf, math.inf, step_s, ReadOptions()))


def test_a_files_budget_by_local_day(cli, tmp_path):
    (path := tmp_path / "states.csv").write_text(DECISIONS)
    rows = rows_of(cli("budget", path, "--timezone", "Europe/Oslo").stdout)
    columns = ("tag", "state", "seconds", "share", "share_of_observed", "bouts")
    assert [",".join([row["start"][11:19], *(row[name] for name in columns)]) for row in rows[:10]] == [
        "21:59:40,a,rest,20,1,1,1",
        "21:59:40,a,walk,0,0,0,0",
        "21:59:40,a,run,0,0,0,0",
        "21:59:40,a,unobserved,0,0,,",
        "22:00:00,a,rest,20,0.333333,0.666667,2",
        "22:00:00,a,walk,10,0.166667,0.333333,1",
        "22:00:00,a,run,0,0,0,0",
        "22:00:00,a,unobserved,30,0.5,,",
        "21:59:50,b,rest,0,0,0,0",
        "21:59:50,b,walk,10,1,1,1",
    ]


def test_a_budget_says_what_it_wrote_and_refuses_a_start_that_would_trim_nothing(cli, tmp_path):
    (path := tmp_path / "states.csv").write_text(DECISIONS)
    assert "Wrote" in cli("budget", path, "-o", tmp_path / "budget.csv").stderr
    assert "has dates" in cli("budget", path, "--start", "60", fails=True).stderr


def test_a_station_and_its_export_have_the_same_budget_and_bouts(cli, farm, tmp_path):
    export(farm.view.state_dir, path := tmp_path / "all.parquet", "decisions", [], -math.inf, math.inf)
    stored, filed = (
        rows_of(cli("budget", source, "--by", "hour").stdout) for source in (farm.view.state_dir, path)
    )
    assert [row | {"mean_odba": ""} for row in stored] == filed
    assert len({row["tag"] for row in stored}) == 10
    bouts = rows_of(cli("budget", farm.view.state_dir, "--bouts", "--tag", "ew?").stdout)
    published = [bout for bout in farm.of_type("bout") if bout["tag"] == "ewe"]
    for name in ("start", "end", "state"):
        assert [bout[name] for bout in bouts[:-1]] == [bout[name] for bout in published]


def test_budgets_on_a_terminal(tmp_path, capsys):
    print_budgets(from_text(tmp_path, DECISIONS)[:1], None, find_zone("+02:00"))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "2026-05-01 23:59 rest 40 s 50.0% 2 20 s 30 s" in lines
    assert "unobserved 30 s 37.5%" in lines


def test_a_file_may_lack_dates_and_tags_and_have_decimal_commas(tmp_path):
    (series,) = from_text(tmp_path, "time;state\n0,5;b\n0,0;a\n1,0;b\n3,0;b\n")
    assert (series.tag, series.dated) == ("states", False)
    assert [series.states[state] for state in series.bouts.state] == ["a", "b", "b"]
    assert series.bouts.duration_s.tolist() == [0.5, 1.0, 0.5]
    assert from_text(tmp_path, "time,state\n7,a\n", step_s=2.0)[0].bouts.end.tolist() == [9]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,ax,ay,az\n0,0,0,1\n", "needs the columns 'time' and 'state'"),
        ("tag,start,end,state\na,0,5,rest\n", "a row for each step"),
        ("time,state\n0,a\n", "Pass --step"),
        (DECISIONS + DECISIONS.splitlines()[-1], "1 of the rows of 'a' have the time of another"),
    ],
)
def test_unusable_files_are_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        from_text(tmp_path, text)


def test_status_shows_what_the_page_does(cli, farm, tmp_path):
    view = farm.view
    current = status.StatusFile(status.VERSION, True, view.station(), view.tags(), view.alerts())
    for folder in (farm.view.state_dir, tmp_path):
        status.write_status(folder, current)
    shown = json.loads(cli("status", farm.view.state_dir, "--json").stdout)
    assert shown["running"]
    assert shown["tags"] == fetch(farm.url, "/api/tags").json["tags"]
    text = cli("status", tmp_path).stdout
    assert "The station is not running." in text
    assert "ram  battery raised: The battery fell to 3.10 V." in text
    assert text.index("! ram") < min(text.index(name) for name in ODD_NAMES)
    assert "No station has run in" in cli("status", tmp_path / "typo", fails=True).stderr
