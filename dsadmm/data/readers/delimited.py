"""CSV and its kin: from text to a table of columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import dropwhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import counted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.contents import TEXT, Places, Table
from dsadmm.data.readers.header import has_header, is_counting
from dsadmm.data.readers.margins import (
    LONGEST_FOOTER,
    continues_header,
    count_titles,
    end_of_data,
    is_note,
)
from dsadmm.data.readers.numbers import is_number, spelled, tidy
from dsadmm.data.readers.numeric_csv import read_numeric
from dsadmm.data.readers.separated import Row, find_separator, read_rows, sample_rows, usual_width
from dsadmm.data.readers.totals import without_totals
from dsadmm.errors import InputError
from dsadmm.notices import Notice

_BATCH_CELLS = 1 << 16


def read_delimited(data: bytes, options: ReadOptions, known_names: Collection[str] | None) -> Table:
    """`data` is UTF-8 with \\n line ends."""
    declared = re.match(rb'"?sep=([,;\t|])"?[,;\t]*\n', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() - 1 :]
    separator = options.separator or (declared[1].decode() if declared else find_separator(data))
    sample = sample_rows(data, separator)
    if not sample:
        return Table(None, [], Places("line", np.zeros(0, np.int64)))

    width = usual_width(sample)
    titles = count_titles(sample, width)
    notices: list[Notice] = []
    if titles:
        text = f"skipped {counted(titles, 'line')} above the table"
        notices.append(Notice.info("titles-skipped", text))
    header, width = _header_and_width(sample[titles:], width, options, known_names)
    start = titles + (header is not None)
    if header and start < len(sample) and continues_header(sample[start], sample[start + 1 :]):
        text = f"skipped the units or second header on line {sample[start].line}"
        notices.append(Notice.info("second-header-skipped", text))
        start += 1
    fitting, mark = known_names is None, options.decimal
    body = sample[start:]
    has_words = options.categorical or options.word_columns
    as_text = has_words or options.recode or options.not_missing or options.decimal
    quick = (
        None
        if as_text or not body
        else read_numeric(data, separator, body, width, _labels(header, width, options))
    )
    if quick is not None:
        columns, mark = quick
        lines = body[0].line + np.arange(len(columns[0]))
    else:
        first = sample[start - 1].line + 1 if start else sample[0].line
        rows = dropwhile(lambda row: row.line < first, read_rows(data, separator, not fitting))
        cells, lines = _gather(rows, width, header, notices, fitting)
        columns = list(cells.T)
    while columns and not (header and header[-1]) and _is_blank(columns[-1]):
        columns.pop()  # left by a trailing separator
        header = header and header[:-1]
    if header is None and len(columns) < usual_width(sample):
        text = "every line ends in an empty cell, which was not counted as a column"
        notices.append(Notice.info("empty-last-column", text))
    added = _added_columns(header, columns, notices)
    if header and is_counting([n for j, n in enumerate(header) if j not in added], start=0):
        header = None  # pandas numbers the columns that have no names
    table = Table(
        header, columns, Places("line", lines), separator, added, tuple(notices), mark=mark
    )
    if absent := sorted(set(options.skip_line) - set(lines.tolist() if options.skip_line else ())):
        raise InputError(f"--skip-line {absent[0]} is not the line of a row of data")
    if options.skip_line:
        table = table.take(~np.isin(lines, options.skip_line))
    return without_totals(table, fitting)


def _labels(header: list[str] | None, width: int, options: ReadOptions) -> Collection[int]:
    """The columns of which one will be the target."""
    if options.target in (header or ()):
        return [(header or []).index(options.target or "")]
    return range(width) if options.target or options.ignore else [width - 1]


def _header_and_width(
    sample: list[Row], width: int, options: ReadOptions, known_names: Collection[str] | None
) -> tuple[list[str] | None, int]:
    first, *others = sample
    body = [[tidy(cell) for cell in row.cells] for row in others if len(row.cells) >= width]
    names = [tidy(cell) for cell in first.cells]
    if first.is_comment and names[0] != "#":
        names[0] = names[0].lstrip("# ")
    elif first.is_comment and len(names) > width:
        del names[0]
    needed = _without_trailing_separator(others, width)
    if len(names) == needed - 1 and not any(map(is_number, names)) and _start_with_labels(body):
        names.insert(0, "")  # R's write.table gives the row names no header cell
    if not has_header(names, body, first.line, options, known_names):
        return None, max(1, _without_trailing_separator(sample, width))
    if len(names) < needed:
        raise InputError(
            f"line {first.line}, the header, has {counted(len(names), 'name')} for "
            f"{counted(needed, 'column')}; name each column, and quote any cell that holds the "
            "separator"
        )
    while len(names) > width and not names[-1]:
        names.pop()
    return names, len(names)


def _without_trailing_separator(rows: list[Row], width: int) -> int:
    return width - all(len(row.cells) != width or not row.cells[-1].strip() for row in rows)


def _start_with_labels(rows: list[list[str]]) -> bool:
    labels = [row[0] for row in rows]
    are_names = len(set(labels)) == len(labels) and not any(map(is_number, labels))
    return are_names or is_counting(labels, start=1)


def _gather(
    rows: Iterator[Row], width: int, header: list[str] | None, notices: list[Notice], fitting: bool
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The table's cells, and each row's line. For a prediction, a row of gaps is a record."""
    blocks = []
    batch: list[str] = []  # the cells of some rows, one row after another
    lines: list[int] = []
    notes: list[Row] = []  # rows that don't fit, which only the end of the file may have
    blanks: list[int] = []  # the lines of the rows of gaps since the last other row
    comments = 0
    for row in rows:
        cells = row.cells
        if not fitting and not "".join(cells).strip():
            if max(len(cells), 1) >= width and not notes:
                blanks.append(row.line)
            continue
        if len(cells) > width and not "".join(cells[width:]).strip():
            cells = cells[:width]
        if len(cells) != width:
            if row.is_comment:
                comments += 1
            elif len(notes) < LONGEST_FOOTER and is_note(row, width):
                notes.append(row)
            else:
                raise _ragged(notes[0] if notes else row, width)
            continue
        if notes and not is_note(row, width):
            raise _ragged(notes[0], width)
        if blanks:
            batch += [""] * (width * len(blanks))
            lines += blanks
            blanks.clear()
        batch += cells
        lines.append(row.line)
        if len(batch) >= _BATCH_CELLS:
            blocks.append(_block_of(batch, width))
            batch.clear()
    # Several at the end are a spreadsheet's padding.
    is_record = len(blanks) == 1 and width > 1 and not notes
    if is_record:
        batch += [""] * width
        lines += blanks
    elif blanks and width > 1:
        text = f"skipped {counted(len(blanks), 'empty row')} below the table"
        notices.append(Notice.info("empty-rows-skipped", text))
    blocks.append(_block_of(batch, width))
    table = np.concatenate(blocks)
    del blocks

    end = len(table) if is_record else end_of_data(table, fitting)
    if below := len(notes) + len(table) - end:
        text = f"skipped {counted(below, 'line')} of notes or totals below the table"
        notices.append(Notice.info("footer-skipped", text))
    if comments:
        text = f"skipped {counted(comments, 'comment line')}"
        notices.append(Notice.info("comments-skipped", text))
    table, numbers = table[:end], np.array(lines[:end], np.int64)
    if header:
        repeats = np.flatnonzero(table[:, -1] == header[-1])
        repeats = repeats[(table[repeats] == np.array(header, dtype=TEXT)).all(axis=1)]
        if len(repeats):
            text = f"skipped {counted(len(repeats), 'repeat')} of the header"
            notices.append(Notice.info("repeated-header-skipped", text))
            table, numbers = np.delete(table, repeats, axis=0), np.delete(numbers, repeats)
    return table, numbers


def _block_of(cells: list[str], width: int) -> NDArray[Any]:
    """Return the cells in rows of this width, without the space around them."""
    return np.strings.strip(np.array(cells, dtype=TEXT)).reshape(-1, width)


def _ragged(row: Row, width: int) -> InputError:
    if len(row.cells) > width:
        advice = "quote any cell that holds the separator"
    else:
        advice = "complete or remove the line"
    return InputError(
        f"line {row.line} has {counted(len(row.cells), 'cell')}, but the table has "
        f"{counted(width, 'column')}; {advice}, or name the separator with --separator"
    )


def _added_columns(
    header: list[str] | None, columns: list[NDArray[Any]], notices: list[Notice]
) -> tuple[int, ...]:
    """The nameless columns that hold no data: empty ones, and pandas's and R's row labels."""
    added: list[int] = []
    for position, (name, column) in enumerate(zip(header or [], columns[:-1], strict=False)):
        if not re.fullmatch(r"|Unnamed: \d+(\.\d+)?", name):
            continue
        if _is_blank(column):
            added.append(position)
        elif position == len(added) and _are_row_labels(column[:1000]):
            added.append(position)
            text = f"left out the row labels in column {position + 1}"
            notices.append(Notice.info("row-labels-left-out", text))
    return tuple(added)


def _is_blank(column: NDArray[Any]) -> bool:
    return column.dtype == TEXT and bool((column == "").all())


def _are_row_labels(column: NDArray[Any]) -> bool:
    texts = [cell if column.dtype == TEXT else spelled(cell) for cell in column.tolist()]
    are_names = len(set(texts)) == len(texts) and not any(map(is_number, texts))
    return are_names or all(map(str.isdecimal, texts))
