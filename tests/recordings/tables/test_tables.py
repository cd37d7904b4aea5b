"""Tables as people and spreadsheets save them."""

import re

import numpy as np
import pytest

from rtclassify.errors import InputError
from tests.recordings.helpers import START, assert_movement, movement, plain, table, with_line

XYZ = "{unix:.1f},{x},{y},{z}"
PLAIN = plain()
SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "capitals": PLAIN.upper(),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', PLAIN),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Seal 7, spring 2024,,\n,,,\n" + PLAIN + ",,,\n\n",
    "units row": PLAIN.replace("az\n", "az\nUTC,g,g,g\n"),
    "note under the names": PLAIN.replace("az\n", "az\nlogger started, all well\n"),
    "comments": "# by hand\n" + PLAIN.replace("\n", "\n# checked\n", 3),
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "typographic minus": PLAIN.replace(",-", ",\N{MINUS SIGN}"),
    "zero-filled tail": PLAIN + "\0" * 500,
    "row numbers of R": table("time,ax,ay,az", '"{i}",' + XYZ),
    "row numbers of pandas": table(",time,ax,ay,az", "{i}," + XYZ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_saved_in_another_way_reads_the_same(read, way):
    assert_movement(read(SAVED[way]))


@pytest.mark.parametrize(
    "names",
    [
        "X,Y,Z",
        "accX,accY,accZ",
        "Acc-X,Acc-Y,Acc-Z",
        "acc_x_g,acc_y_g,acc_z_g",
        "Accelerometer X [g],Accelerometer Y [g],Accelerometer Z [g]",
        "x-axis (g),y-axis (g),z-axis (g)",
        "surge,sway,heave",
        "Acc.X,Acc.Y,Acc.Z",
    ],
)
def test_channel_names(read, names):
    assert_movement(read(table(f"time,{names}", XYZ)))


def test_columns_are_found_by_name_and_derived_ones_are_left(read):
    header = "static_x,static_y,static_z,az,ay,ax,ODBA,time"
    assert_movement(read(table(header, "0,0,1,{z},{y},{x},0.1,{unix:.1f}")))


@pytest.mark.parametrize("per_g", [9.80665, 1000])
def test_units_are_judged_by_gravity(read, per_g):
    assert_movement(read(plain(per_g=per_g)))


def test_a_wrongly_declared_unit_is_overruled_aloud(read):
    whole = read(table("time,x (g),y (g),z (g)", XYZ, per_g=9.80665))
    assert_movement(whole)
    assert "declared in g" in whole.warnings


def test_raw_counts_need_their_size(read):
    assert "--units" in read(plain(per_g=4096)).warnings
    assert_movement(read(plain(per_g=4096), units="4096"))


def test_counts_with_an_offset_do_not_pass_silently_for_mg(read):
    assert "offset" in read(table("time,x,y,z", "{unix:.1f},512,500,610")).warnings


def test_other_sensors_are_converted(read):
    header = "time,ax,ay,az,gx (rad/s),gy (rad/s),gz (rad/s),depth (cm),temp (F),battery (mV)"
    whole = read(table(header, XYZ + ",3.14159265,0,0,250,212,3700"))
    np.testing.assert_allclose(whole.samples[0, 3:], [180, 0, 0, 2.5, 100, 3.7], atol=1e-5)


def test_columns_can_be_named_by_the_user(read):
    text = table("when,A,B,C", "{unix:.1f},{z},{y},{x}")
    with pytest.raises(InputError, match=r"when, A, B, C.*--columns"):
        read(text)
    assert_movement(read(text, columns="time=when,ax=C,ay=3,az=a"))
    assert_movement(read(text, columns="time,az,ay,ax"))
    with pytest.raises(InputError, match="column 'D'"):
        read(text, columns="ax=D")


def test_slow_channels_are_missing_between_readings(read):
    text = with_line(table("time,ax,ay,az,depth", XYZ + ",NA"), 12, f"{START + 1},0,0,1,4.5")
    depth = read(text).channel("depth")
    assert depth[10] == 4.5
    assert np.isnan(np.delete(depth, 10)).all()


def test_depth_with_the_wrong_sign_is_pointed_out(read):
    assert "positive downwards" in read(table("time,ax,ay,az,depth", XYZ + ",-{i}")).warnings


def test_a_channel_of_text_is_left_out_aloud(read):
    assert "'depth' holds text such as '4 m'" in read(table("time,ax,ay,az,depth", XYZ + ",4 m")).warnings
    with pytest.raises(InputError, match="'ax' holds text"):
        read(table("time,ax,ay,az", "{unix},({x}),{y},{z}"))


def test_bad_rows_are_counted_and_named_by_line(read):
    text = with_line(PLAIN, 10, "2024-03-15T10:00:00.8,#DIV/0!,0,1")
    text = with_line(text, 20, "2024-03-15T10:00:01.8,0,12,0,1")
    whole = read(with_line(text, 30, "battery low,0,0,1"))
    assert (whole.notes.bad_rows, list(whole.notes.first_bad_rows)) == (3, [10, 20, 30])
    np.testing.assert_allclose(
        whole.times, START + np.delete(np.arange(50), [18, 28]) / 10, rtol=0, atol=1e-5
    )
    assert np.isnan(whole.samples[8, 0])


def test_a_row_of_totals_is_no_tag(read):
    whole = read(table("tag,time,ax,ay,az", "a," + XYZ) + "Total,,1.5,2.5,48\n")
    assert_movement(whole)
    assert whole.notes.bad_rows == 1


def test_a_row_of_totals_is_no_sample(read):
    whole = read(table("n,time,ax,ay,az", "{i}," + XYZ) + "Total,,1.5,2.5,48\n")
    assert_movement(whole)
    assert whole.notes.bad_rows == 1


def test_the_first_lines_do_not_decide_for_later_ones(read):
    rows = [f"{i / 10},0,0,1," for i in range(80_000)] + ["8000.0,0.25,0,1,3.5", "8000.1,0,0,1,oops"]
    whole = read("time,ax,ay,az,depth\n" + "\n".join(rows))
    assert whole.samples[-2].tolist() == [0.25, 0, 1, 3.5]
    assert list(whole.notes.first_bad_rows) == [80_003]


def test_a_comma_that_could_mean_two_things_is_refused(read):
    text = "time\tax\tay\taz\n" + "".join(f"{i}\t0\t0\t1,012\n" for i in range(9))
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert read(text, decimal=",").samples[0, 2] == 1.012
    assert read(text.replace("\t", ";")).samples[0, 2] == 1.012


def test_commas_as_both_separator_and_decimal_mark_are_refused(read):
    with pytest.raises(InputError, match="semicolons"):
        read(table("time,ax,ay,az", XYZ).replace(".", ","))


def test_interleaved_tags_are_separate_series(read):
    rows = "{unix:.1f},{x},{y},{z},007\n{unix:.1f},0,0,1,Zoë"
    first, second = read(table("time,ax,ay,az,ID", rows).encode("cp1252")).blocks
    assert (first.tag, second.tag, first.rate, second.rate) == ("007", "Zoë", 10, 10)
    np.testing.assert_array_equal(first.samples, movement(50))


def test_labels_and_covariates(read):
    text = table("time,ax,ay,az,Type,wind,tide,other", XYZ + ', "rest, deep",3,ebb,1')
    whole = read(text, label="type", keep=("wind", "tide"))
    assert whole.blocks[0].channels == ("ax", "ay", "az", "wind")
    assert (set(whole.text("label")), set(whole.text("tide"))) == ({"rest, deep"}, {"ebb"})
    with pytest.raises(InputError, match="no label column 'kind'"):
        read(text, label="kind")


def test_labels_that_differ_in_case_are_pointed_out(read):
    text = table("time,ax,ay,az,label", XYZ + ",rest").replace("rest", "Rest", 1)
    assert "'Rest' is read as 'rest'" in read(text).warnings


def test_a_table_of_features_keeps_its_missing_steps(read):
    whole = read("hf,p5\n1,2\nNA,NA\n,\n3,NA\n", features=("p5", "hf"))
    np.testing.assert_array_equal(whole.samples, [[2, 1], [np.nan, np.nan], [np.nan, 3]])
    assert whole.blocks[0].row_times() is None


def test_raw_channels_win_over_a_vendors_features(read):
    whole = read(table("time,ax,ay,az,odba", XYZ + ",9"), features=("odba",))
    assert whole.blocks[0].channels == ("ax", "ay", "az")


def test_axes_are_mapped(read):
    x, y, z = movement(50).T
    np.testing.assert_array_equal(read(PLAIN, axes="y,-x,z").samples, np.column_stack([y, -x, z]))


@pytest.mark.parametrize(
    "setting",
    [
        {"rate": 0},
        {"units": "lb"},
        {"timezone": "Mars"},
        {"axes": "x,x,z"},
        {"date_order": "d"},
        {"start": "soon"},
    ],
)
def test_bad_settings_are_named(read, setting):
    with pytest.raises(InputError, match=next(iter(setting)).replace("_", "-")):
        read(PLAIN, **setting)
