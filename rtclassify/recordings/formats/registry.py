"""Which reader a file gets."""

from collections.abc import Callable, Iterator

from rtclassify.recordings.files.netcdf import is_netcdf
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.formats.animaltags import read_animaltags
from rtclassify.recordings.formats.awd import is_awd, read_awd
from rtclassify.recordings.formats.cwa import is_cwa, read_cwa
from rtclassify.recordings.formats.geneactiv import is_geneactiv, read_geneactiv
from rtclassify.recordings.formats.table_reader import read_table
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows

Reader = Callable[[SourceFile, str, ReadOptions, Notes], Iterator[Rows]]

# Formats that are not tables, each with the test of a file's first bytes.
FORMATS: list[tuple[Callable[[bytes], bool], Reader]] = [
    (is_cwa, read_cwa),
    (is_awd, read_awd),
    (is_geneactiv, read_geneactiv),
    (is_netcdf, read_animaltags),
]


def reader_for(source: SourceFile) -> Reader:
    head = source.head()
    return next((read for matches, read in FORMATS if matches(head)), read_table)
