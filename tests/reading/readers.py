"""Files made in memory, and a reader that lets no warning pass unseen."""

import io
import re
import warnings

import openpyxl

import dprob_mcmc as dp

X = [1.5, 2.25, 4, 3, 2, 5.5, 1, 7.5]
Y = [9, 7, 8, 12, 10, 9, 6, 11]


def lines(header, *columns, sep=","):
    rows = (sep.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])


def workbook(rows, merged=(), formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    for place in formats:
        book.active[place].number_format = formats[place]
    book.save(file)
    return file.getvalue()


def read(content, *expected, **options):
    """The table, which must come with one warning for each pattern, and no other."""
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = dp.read_table(file, **options)
    messages = [str(w.message) for w in caught if w.category is dp.DProbWarning]
    assert len(messages) == len(expected), messages
    assert all(map(re.search, expected, messages)), messages
    return table


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()
