"""Delimited text, which is what a file of no other format is taken for."""

from bpinn.errors import InputError
from bpinn.files.contents import Contents
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source
from bpinn.files.tables.brackets import without_brackets
from bpinn.files.tables.delimited import may_hide_a_unit, read_lines, split_cells
from bpinn.files.tables.matrix import read_matrix
from bpinn.files.tables.table import table_pages


def read(source: Source, request: Request) -> Contents:
    lines, notes = without_brackets(read_lines(source.whole()))
    unit_given = request.unit is not None or request.as_stored
    table = read_matrix(split_cells(lines), unit_given)
    if not (unit_given or table.unit) and may_hide_a_unit(lines):
        raise InputError("has text in a code page that may hide its unit; give --unit, or save it as UTF-8")
    return Contents.of(table_pages(table, request), [*notes, *table.notes])


FORMATS = [Format("text", ".csv .tsv .txt .asc .dat .xyz", lambda _: True, read, Rank.LAST)]
