"""Excel and OpenDocument workbooks, written by libraries that share no code with our reader."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from odf import opendocument, text
from odf import table as odf_table

from rtclassify.errors import InputError
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.recordings.tables.side_tables import open_side_table
from tests.recordings.helpers import START, assert_movement, movement, plain, read_path

MOMENTS = [datetime.datetime(2024, 3, 15, 10) + datetime.timedelta(seconds=i / 10) for i in range(50)]
ROWS = [
    ["time", "ax", "ay", "az"],
    *([t, *xyz] for t, xyz in zip(MOMENTS, movement(50).tolist(), strict=True)),
]


def workbook(path, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(path)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "seal.xlsx"


KEPT = {
    "stamps": ROWS,
    "a title and a margin": [[], [None, "Seal 7"], [], *([None, *row] for row in ROWS)],
    "dates and times apart": [
        ["Date", "Time", *"xyz"],
        *([t.date(), t.time(), *xyz] for t, *xyz in ROWS[1:]),
    ],
    "numbers as text": [[str(cell) for cell in row] for row in ROWS],
    "decimal commas as text": [[row[0], *(str(cell).replace(".", ",") for cell in row[1:])] for row in ROWS],
    "whole lines in one column": [[line] for line in plain().splitlines()],
    "notes with tabs and line breaks": [[*row, 'a "note",\tand\nmore'] for row in ROWS],
}


@pytest.mark.parametrize("way", KEPT)
def test_a_recording_in_a_workbook(path, way):
    assert_movement(read_path(workbook(path, data=KEPT[way])))


def test_stamps_are_whole_though_their_format_hides_the_date(path):
    def hide(book):
        for cell in book["data"]["A"][1:]:
            cell.number_format = "mm:ss.0"

    assert_movement(read_path(workbook(path, hide, data=ROWS), decimal=","))


def test_opendocument_and_workbooks_in_archives(tmp_path):
    pandas.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(tmp_path / "seal.ods", index=False)
    assert_movement(read_path(tmp_path / "seal.ods"))
    with zipfile.ZipFile(tmp_path / "mail.zip", "w") as archive:
        archive.write(workbook(tmp_path / "misnamed.xls", data=ROWS), "seal.xls")
    assert_movement(read_path(tmp_path / "mail.zip"))


def test_a_bad_cell_is_named_by_its_row(path):
    rows = [[], ["Seal 7"], *ROWS[:9], [MOMENTS[8], "lost", 0, 1], *ROWS[10:]]
    assert list(read_path(workbook(path, data=rows)).notes.first_bad_rows) == [12]


def test_notes_summaries_and_hidden_sheets_are_passed_over(path):
    def hide(book):
        book["old"].sheet_state = "hidden"

    notes, codes = [["Collar on at dawn"]], [["code", "behaviour"], [1, "rest"], [2, "walk"]]
    whole = read_path(workbook(path, hide, notes=notes, codes=codes, old=ROWS[:9], data=ROWS, empty=[]))
    assert_movement(whole)
    assert "'data'" in whole.notes.facts["Format"]


def test_one_of_several_sheets_is_named_like_a_file_in_a_folder(path):
    workbook(path, abbey=ROWS, sly=ROWS[:21])
    with pytest.raises(InputError, match="several sheets: abbey, sly") as refusal:
        read_path(path)
    one, every = str(refusal.value).split("'")[1::2]
    assert_movement(read_path(one))
    assert [(r.tag, sum(map(len, r.blocks()))) for r in open_recordings([every])] == [
        ("abbey", 50),
        ("sly", 20),
    ]
    with pytest.raises(InputError, match="no such sheet"):
        read_path(path / "rocky")


def test_a_side_table_has_durations_in_full_and_merged_cells_filled(path):
    span = datetime.timedelta
    rows = [
        [],
        [None, "tag", "start", "end", "label"],
        [None, 7, span(seconds=1.5), span(hours=26), "rest"],
        [None, None, span(hours=26), span(hours=27), "walk"],
    ]
    workbook(path, lambda book: book["data"].merge_cells("B3:B4"), data=rows)
    table, _ = open_side_table(path, ReadOptions())
    assert [dict(zip(table.names, row, strict=True)) for row in table.sample] == [
        {"tag": "7", "start": "00:00:01.500000", "end": "26:00:00.000000", "label": "rest"},
        {"tag": "7", "start": "26:00:00.000000", "end": "27:00:00.000000", "label": "walk"},
    ]


def test_an_opendocument_duration_may_pass_a_day(tmp_path):
    document, sheet, row = (
        opendocument.OpenDocumentSpreadsheet(),
        odf_table.Table(name="a"),
        odf_table.TableRow(),
    )
    for value in ("PT00H01M30S", "PT26H00M00S"):
        row.addElement(odf_table.TableCell(valuetype="time", timevalue=value))
    sheet.addElement(row)
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "diary.ods")
    assert open_side_table(tmp_path / "diary.ods", ReadOptions())[0].sample == [["00:01:30", "26:00:00"]]


def test_a_changed_workbook_is_read_anew(path):
    assert len(read_path(workbook(path, data=ROWS)).samples) == 50
    np.testing.assert_allclose(read_path(workbook(path, data=ROWS[:11])).times, START + np.arange(10) / 10)


def test_a_sheet_too_large_to_hold_is_refused_before_it_is_loaded(path, tmp_path):
    with pytest.raises(InputError, match=r"row 1,000,000 and column 16,384.*stray"):
        read_path(workbook(path, lambda book: book["data"].cell(1_000_000, 16_384, "x"), data=ROWS))
    document, sheet = opendocument.OpenDocumentSpreadsheet(), odf_table.Table(name="data")
    row = odf_table.TableRow(numberrowsrepeated=1_000_000)
    cell = odf_table.TableCell(valuetype="string", numbercolumnsrepeated=1000)
    for parent, child in ((cell, text.P(text="x")), (row, cell), (sheet, row), (document.spreadsheet, sheet)):
        parent.addElement(child)
    document.save(tmp_path / "big.ods")
    with pytest.raises(InputError, match="past the limit"):
        read_path(tmp_path / "big.ods")


def test_one_long_text_in_many_cells_counts_as_unpacked(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 32_000}</t></si></sst>")
        cells = "".join(f'<c r="A{row}" t="s"><v>0</v></c>' for row in range(1, 5000))
        archive.writestr("xl/worksheets/sheet1.xml", cells)
    with pytest.raises(InputError, match="past the limit"):
        read_path(path)


def test_what_is_no_whole_workbook_is_refused(read, path):
    with pytest.raises(InputError, match="cut short"):
        read(workbook(path, data=ROWS).read_bytes()[:-100], "cut.xlsx")
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600), "letter.doc")
    with pytest.raises(InputError, match="is empty"):
        read_path(workbook(path, data=[]))
