"""Simulated GENEActiv, Actiware and HOBO files, and files of one axis."""

import zipfile

import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.recordings.sources import open_recordings
from tests.recordings.helpers import START, advised, assert_movement, calm, movement, read_path, spell, table

GAINS, OFFSETS = np.array([25_000, 26_000, 25_500]), np.array([400, -600, -3000])


def geneactiv_bin(counts, page_s=3.5, decimal="."):
    lines = ["Device Identity", "Time Zone:GMT -04:00", "Subject Code:\0\0\0", "", "Calibration Data"]
    for axis, gain, offset in zip("xyz", GAINS, OFFSETS, strict=True):
        lines += [f"{axis} gain:{gain}", f"{axis} offset:{offset}"]
    for number, page in enumerate(counts.reshape(-1, 300, 3)):
        stamp = spell(START - 4 * 3600 + number * page_s, "%F %T:%f")[:-3]
        lines += ["Recorded Data", f"Page Time:{stamp}", f"Temperature:21{decimal}5"]
        lines += [f"Measurement Frequency:85{decimal}7"]
        lines.append("".join(f"{x % 4096:03X}{y % 4096:03X}{z % 4096:03X}004" for x, y, z in page))
    return "\r\n".join(lines) + "\r\n"


COUNTS = np.round((movement(1200) * GAINS + OFFSETS) / 100).astype(int)


@pytest.mark.parametrize("decimal", ".,")
def test_geneactiv_bin_is_calibrated_and_in_its_own_zone(read, monkeypatch, decimal):
    monkeypatch.setattr("rtclassify.recordings.formats.geneactiv.PAGES_AT_ONCE", 3)
    whole = read(geneactiv_bin(COUNTS, decimal=decimal), "wrist.bin")
    np.testing.assert_allclose(whole.samples[:, :3], movement(1200), atol=2.1e-3)
    np.testing.assert_allclose(whole.times - START, np.arange(1200) * 3.5 / 300, atol=1e-3)
    assert (whole.channel("temperature")[300], whole.warnings) == (21.5, "")


def test_a_damaged_geneactiv_page_is_a_gap_and_a_cut_one_keeps_its_whole_samples(read):
    lines = geneactiv_bin(COUNTS).split("\r\n")
    lines[-12] = "zz" + lines[-12][2:]
    whole = read("\r\n".join(lines)[:-31], "wrist.bin")
    np.testing.assert_allclose(whole.times - START, np.r_[0:300, 600:1197] * 3.5 / 300, atol=1e-3)
    assert "2 of its 4 pages" in whole.warnings
    with pytest.raises(InputError, match="gains and offsets"):
        read(geneactiv_bin(COUNTS).replace("y gain", "gain"))


def test_geneactiv_csv_has_a_zone_and_no_gyro(read):
    settings = ["Device Type,GENEActiv", "Measurement Frequency,10 Hz", "Time Zone,GMT +02"]
    settings += ["Subject Notes,left wrist, new strap, loose", ""]
    settings += ["Sensor type,MEMS accelerometer", "Range,-8 to 8", "Resolution,0.0039", "Units,g", ""] * 3
    text = table("\n".join(settings), "{t:%F 12:%M:%S:%f},{x},{y},{z},40,0,24.5")
    whole = read(text)
    assert_movement(whole)
    assert (whole.blocks[0].channels[3:], whole.warnings) == (("temperature",), "")


def test_the_users_zone_overrules_a_headers_and_that_is_said(read):
    text = table("Device Type,GENEActiv\nTime Zone,GMT -04", "{t:%F 06:%M:%S:%f},{x},{y},{z},40,0,24.5")
    for content in (text, geneactiv_bin(COUNTS)):
        same, other = (read(content, timezone=zone) for zone in ("-04:00", "Europe/Oslo"))
        assert (same.times[0], same.warnings) == (START, "")
        assert other.times[0] == START - 5 * 3600
        assert "--timezone Europe/Oslo is used" in other.warnings


@pytest.mark.parametrize("word", ["Accel", "Beschl."])
def test_hobo_names_its_zone_and_unit_among_serial_numbers(read, word):
    axes = [f'"{axis} {word}, g (LGR S/N: 7, SEN S/N: 7)"' for axis in "XYZ"]
    header = ",".join(['"Plot Title: leg"\n"#","Date Time, GMT-05:00"', *axes, '"X Tilt, ° (LGR S/N: 7)"'])
    whole = read(table(header, "{i},{t:%m/%d/%y %I:%M:%S %p},{x},{y},{z},90.0", rate=1 / 30))
    assert_movement(whole, rate=1 / 30, start=START + 5 * 3600)
    assert "as declared" in whole.notes.facts["Units"]


@pytest.mark.parametrize(
    ("names", "known"),
    [
        ("Line,Date,Time,Off-Wrist Status,Activity,Marker,White Light", True),
        ("Ligne,Date,Heure,Statut hors poignet,Activité,Marqueur,Lumière blanche", True),
        ("Zeile,Datum,Zeit,Status,Aktivität,Markierung,Weißes Licht", True),
        ("行,日付,時刻,装着,活動量,マーカー,白色光", False),
    ],
)
@pytest.mark.parametrize(("days", "epochs"), [(2, 60), (200, 900)])
def test_actiware_epochs_follow_its_summaries_in_any_language(read, names, known, days, epochs):
    def line(cells):
        return "".join(f'"{cell}",' for cell in cells)

    lines = ['"Actiware Export File (Version 05.00 )"', "", '"Epoch Length:","60","seconds"', ""]
    lines += [line(["Type", "No", "Start Date", "Start Time", "Total", "Mean", "Max"]), ""]
    lines += [
        line([kind, day, "15/03/2024", "06:00:00", 9000, 3.5, 7]) for kind in "ABC" for day in range(days)
    ]
    lines += ["", line(["Line", "Date", "Time", "Marker"]), "", line([1, "15/03/2024", "22:00:00", 1]), ""]
    lines += [line(names.split(",")), ""]
    stamps = [spell(START + 60 * i, "%d/%m/%Y %T").split() for i in range(epochs)]
    lines += [line([i + 1, *stamp, 0, i % 97, 0, 0.25]) for i, stamp in enumerate(stamps)]
    text = "\r\n".join(lines)
    whole = read(text)
    assert bool(whole.warnings) != known
    for each in (whole, read(text, **advised(whole.warnings))):
        assert each.channel("activity").tolist() == [i % 97 for i in range(epochs)]
        assert (each.rate, each.times[0], each.notes.bad_rows) == (1 / 60, START, 0)
    assert not each.warnings


def axis_file(axis, values):
    header = (
        f'"File name:", "a.txt"\n"Channel:", "Acceleration-{axis}"\n"Units:", "count"\n'
        '"Start date:", 15/03/2024\n"Start time:", 10:00:00\n"Interval(Sec):", 0.0625000\n'
    )
    return header + "".join(f"{value:.0f}\n" for value in values)


def test_a_file_for_each_axis_is_one_recording(save, tmp_path):
    counts = np.round(calm(300) * 512 + 2048)
    paths = [save(axis_file(a, counts[:, i]), f"bird/b1-Acceleration-{a}.TXT") for i, a in enumerate("XYZ")]
    with zipfile.ZipFile(tmp_path / "bird.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"day/{path.name}")
    for given in (tmp_path / "bird", paths[1], tmp_path / "bird.zip"):
        whole = read_path(given, **advised(read_path(given).warnings))
        np.testing.assert_allclose(whole.samples, calm(300), atol=1e-3)
        assert (whole.rate, whole.times[0], whole.warnings) == (16, START, "")
    save(axis_file("Z", counts[1:, 2]), paths[2])
    with pytest.raises(InputError, match="rows differ"):
        read_path(paths[0])
    paths[2].unlink()
    with pytest.raises(InputError, match=r"one axis.*b1-Acceleration-Z.TXT must be beside it"):
        read_path(paths[0])


def test_long_files_of_one_axis_stay_in_step(save):
    values = movement(90_000) * [1, 0.001, 1]  # lines of unlike lengths, so that chunks end apart
    for i, axis in enumerate("xyz"):
        rows = "".join(f"{row / 10},{value!r}\n" for row, value in enumerate(values[:, i].tolist()))
        path = save(f"time,value\n{rows}", f"seal_{axis}.csv")
    np.testing.assert_array_equal(read_path(path).samples, values)


def test_animals_called_x_and_y_stay_apart(save, tmp_path):
    for name in "xyz":
        save(table("time,activity", "{unix},{i}"), f"wrist_{name}.csv")
    assert len(open_recordings([tmp_path])) == 3
    assert read_path(tmp_path / "wrist_x.csv").blocks[0].channels == ("activity",)
