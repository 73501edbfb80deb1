"""Delimited text, which is what a file of no other format is taken for."""

from bpinn.files.contents import Contents
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source
from bpinn.files.tables.brackets import without_brackets
from bpinn.files.tables.delimited import read_lines, split_cells
from bpinn.files.tables.matrix import read_matrix
from bpinn.files.tables.table import table_pages


def read(source: Source, request: Request) -> Contents:
    lines, notes = without_brackets(read_lines(source.whole()))
    table = read_matrix(split_cells(lines), unit_given=request.unit is not None or request.as_stored)
    return Contents.of(table_pages(table, request), [*notes, *table.notes])


FORMATS = [Format("text", ".csv .tsv .txt .asc .dat .xyz", lambda _: True, read, Rank.LAST)]
