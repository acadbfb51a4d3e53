"""The LIBSVM (SVMlight) format: `label index:value ...`, a row to a line.

A block of lines is parsed at once with array operations. If anything in it is amiss, it is gone
through again line by line, only to say what and where.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import BadValue
from dsadmm.data.readers.contents import TEXT, Matrix, Places
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES
from dsadmm.linalg.arrays import Array

_BLOCK_BYTES = 1 << 17  # small enough for a block's work arrays to stay in the cache
_EXACT_DIGITS = 15  # whole numbers this long are exact in float64
_VOTING_LINES = 50  # that tell whether a file has this format
_COMMENT = re.compile(rb"#[^\n]*")
_QUERY = re.compile(rb"[ \t]qid:\S+")
_PAIR = re.compile(rb"(qid|[-+]?\d+):[^\s:;|]*")
_MISSEPARATED = re.compile(rb"[-+]?\d+(([,;] ?\d+:[-+.\deE]+){3}|( \d+: [-+.\deE]+){2})")
_NO_BREAK_SPACE = "\u00a0".encode()

Positions = NDArray[np.intp]


class _Block(NamedTuple):
    lines: Positions
    labels: list[str]  # empty for a row that has none
    lengths: Positions
    indices: NDArray[np.int32]
    values: Array


def looks_like_libsvm(data: bytes) -> bool:
    """Whether the first lines that hold more than one word mostly go on with index:value."""
    if b":" not in data:
        return False  # at once, since a CSV file may have no line of several words to count
    paired = other = 0
    for count, match in enumerate(re.finditer(rb"(?m)^[^#\n]+", data)):
        line = match[0][:400].replace(_NO_BREAK_SPACE, b" ")
        if _MISSEPARATED.match(line):
            return True  # for the parser to refuse, rather than to pass for a table of words
        words = line.split()[:6]
        if len(words) > 1 or (words and _PAIR.fullmatch(words[0])):
            rest = words[1:] or words
            # A table may hold a time of day, but not in most of its columns or after a date.
            dated = re.search(rb"\d[-/.]\d+[-/.]\d", words[0])
            is_pairs = 2 * sum(bool(_PAIR.fullmatch(word)) for word in rest) > len(rest)
            if is_pairs and not dated and not re.search(rb"[;|]|,.*[^\d,]", words[0]):
                paired += 1
            else:
                other += 1
        is_settled = 2 * paired >= _VOTING_LINES or paired + other == _VOTING_LINES
        if is_settled or (count > 10_000 and other):
            break
    return paired > 0 and paired >= other


def read_libsvm(data: bytes) -> Matrix:
    from scipy.sparse import csr_array

    blocks = [_parse(text, first_line) for text, first_line in _blocks(data)]
    places = Places("line", np.concatenate([block.lines for block in blocks]))
    labels = list(chain.from_iterable(block.labels for block in blocks))
    indices = np.concatenate([block.indices for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    starts = np.concatenate([[0], *(block.lengths for block in blocks)]).cumsum()
    del blocks
    if starts[-1] < 2**31:
        starts = starts.astype(np.int32)
    X = csr_array((values, indices, starts), shape=(len(places), int(indices.max(initial=0)) + 1))
    if not X.has_canonical_format:
        X.sort_indices()
        _check_repeats(X.indices, X.indptr, places)
    return Matrix("libsvm", X, _checked_labels(labels, places), places)


def _blocks(data: bytes) -> Iterator[tuple[bytes, int]]:
    start, line = 0, 1
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
        text = data[start:end]
        if b"#" in text:
            text = _COMMENT.sub(b"", text)
        if not text.isascii():
            text = text.replace(_NO_BREAK_SPACE, b" ").replace("\u2212".encode(), b"-")
        if b"q" in text:
            text = _QUERY.sub(b"", text)
        yield text, line
        start = end
        line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _parse(text: bytes, first_line: int) -> _Block:
    text = b"\n" + text + b"\n"
    codes = np.frombuffer(text, np.uint8)
    colon = codes == ord(":")
    gap = colon | (codes == ord(" ")) | (codes - np.uint8(9) < 5)
    edges = np.flatnonzero(gap[1:] != gap[:-1])  # the last byte of each gap and of each field
    starts, ends = edges[0::2] + 1, edges[1::2] + 1
    is_index, is_value = colon.take(ends), colon.take(starts - 1)

    # Each line's first field; a blank line shares that of the next line that has any.
    firsts = np.searchsorted(starts, np.flatnonzero(codes == ord("\n")))
    fields_in_line = np.diff(firsts)
    lines = np.flatnonzero(fields_in_line)
    firsts = firsts[lines]
    has_label = ~is_index[firsts]
    pairs = np.flatnonzero(is_index)
    if not (
        np.count_nonzero(colon) == len(pairs) == np.count_nonzero(is_value)
        and 2 * len(pairs) + np.count_nonzero(has_label) == len(starts)
        and not (is_index & is_value).any()
    ):
        _explain(text, first_line - 1)

    colons = ends.take(pairs)
    indices = _whole_numbers(codes, starts.take(pairs), colons)
    starts_of_values, ends_of_values = colons + 1, ends.take(pairs + 1)
    values = _whole_numbers(codes, starts_of_values, ends_of_values, longest=2)
    rest = np.flatnonzero(np.isnan(values))
    spans = zip(starts_of_values[rest].tolist(), ends_of_values[rest].tolist(), strict=True)
    # Python reads 1_0 as ten, which no other reader of this format does.
    digits = text.replace(b"_", b"?")
    try:
        values[rest] = [float(digits[start:end]) for start, end in spans]
    except ValueError:
        _explain(text, first_line - 1)
    if not ((indices <= MAX_FEATURES).all() and np.isfinite(values).all()):
        _explain(text, first_line - 1)

    label_ends = np.where(has_label, ends[firsts], starts[firsts])
    return _Block(
        lines + first_line,
        _texts(codes, starts[firsts], label_ends),
        fields_in_line[lines] // 2,
        indices.astype(np.int32),
        values,
    )


def _texts(codes: NDArray[np.uint8], starts: Positions, ends: Positions) -> list[str]:
    """Return the fields as texts. They are copied to a line each, and decoded all at once."""
    lengths = ends - starts + 1  # with the line's end
    line_ends = lengths.cumsum()
    shifts = np.repeat(starts - (line_ends - lengths), lengths)
    lines = codes[np.arange(len(shifts)) + shifts]
    lines[line_ends - 1] = ord("\n")
    return lines.tobytes().decode().split("\n")[:-1]


def _whole_numbers(
    codes: NDArray[np.uint8], starts: Positions, ends: Positions, longest: int = _EXACT_DIGITS
) -> Array:
    """The fields that are at most `longest` plain digits, as numbers. NaN for the others."""
    widths = ends - starts
    plain = widths <= longest
    # The passes over the fields are quickest in the narrowest types that hold their numbers.
    lengths = widths.astype(np.uint8) * plain  # zero for a field that is too long
    most_digits = int(lengths.max(initial=0))
    whole = np.zeros(len(starts), np.min_scalar_type(10**most_digits))
    for place in range(most_digits, 0, -1):
        digits = (codes.take(ends - place, mode="clip") - np.uint8(48)) * (place <= lengths)
        plain &= digits < 10
        whole *= 10
        whole += digits
    numbers = whole.astype(np.float64)
    numbers[~plain] = np.nan
    return numbers


def _explain(text: bytes, first_line: int) -> NoReturn:
    for number, line in enumerate(text.split(b"\n"), first_line):
        where = f"line {number}"
        words = line.split()
        if words and b":" not in words[0]:
            label = words.pop(0)
            if label.endswith(b","):
                raise _multi_label(where, label)
        for word in words:
            index, colon, value = word.partition(b":")
            if not (colon and index and value) or b":" in value:
                raise BadValue(where, word, "is not index:value, as LIBSVM rows have them")
            if not index.isdigit():
                raise BadValue(where, word, "has an index that is not a whole number from 0")
            if len(index) > _EXACT_DIGITS or int(index) > MAX_FEATURES:
                raise BadValue(
                    where, word, f"has an index above the limit of {MAX_FEATURES:,} features"
                )
            try:
                finite = math.isfinite(float(value.replace(b"_", b"?")))
            except ValueError:
                hint = "; LIBSVM needs a decimal point and spaces" if b"," in value else ""
                raise BadValue(where, word, f"does not end in a number{hint}") from None
            if not finite:
                raise BadValue(where, word, "is NaN or infinite; every value must be finite")
    raise AssertionError("the block parser refused lines that are valid")


def _multi_label(where: str, label: object) -> InputError:
    return BadValue(where, label, "is several labels: multi-label files are not supported")


def _check_repeats(indices: NDArray[np.int32], starts: NDArray[np.int32], places: Places) -> None:
    repeats = np.flatnonzero(indices[1:] == indices[:-1]) + 1
    repeats = repeats[~np.isin(repeats, starts)]
    if len(repeats):
        row = np.searchsorted(starts, repeats[0], side="right") - 1
        raise BadValue(places.of(row), indices[repeats[0]], "is a repeated index in its row")


def _checked_labels(labels: list[str], places: Places) -> NDArray[np.generic] | None:
    """None if no row has a label, as in a file made for prediction."""
    distinct = list(dict.fromkeys(labels))
    if distinct == [""]:
        return None

    def where(label: str) -> str:
        return places.of(labels.index(label))

    words = []
    for label in distinct:
        if "," in label:
            raise _multi_label(where(label), label)
        if not label:
            raise InputError(
                f"{where(label)}: the row has no label (multi-label files are not supported)"
            )
        try:
            finite = math.isfinite(float(label.replace("_", "?")))
        except ValueError:
            words.append(label)
            continue
        if not finite:
            raise BadValue(where(label), label, "is NaN or infinite; every label must be finite")
    if 0 < len(words) < len(distinct):
        raise BadValue(where(words[0]), words[0], "is not a number, as the other labels are")
    return np.array(labels, dtype=TEXT)
