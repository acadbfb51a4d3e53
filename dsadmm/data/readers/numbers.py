"""One cell's text: a number as people write it, a date, a missing value or a word."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from dsadmm.data.messages import quoted

MISSING = frozenset({"", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n"})
# Missing among numbers, but fair categories among words.
PLACEHOLDERS = frozenset({"-", "--", "---", "–", "—", ".", "..", "none", "nil", "missing"})
BOOLEANS = {"true": 1.0, "false": 0.0}
_LARGEST_SINGLE = 3.4028235e38  # of the 32-bit floats, as it is printed

_CURRENCY = r"(?:[A-Z]{1,2}\$|[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|zł|kr\.?)"
_MEASURE = r"(?:%|[mkµ]?g|[mck]m|m²|m2|ml|mL|lbs?|oz|ft|mph|km/h|kWh?|ms|°[CF]?|mmHg|bpm|mg/d[lL])"
_SPACED = "[ '’]"
# Typeset minus signs, and the full-width forms of East Asian keyboards.
_TO_ASCII = {ord("−"): "-", ord("–"): "-", **{c + 0xFEE0: chr(c) for c in range(0x21, 0x7F)}}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d{{0,2}}(?:{_SPACED}\d{{3}})+"
        r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    )
    if mark == ",":
        grouped = grouped.rpartition("|")[0]
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?:(?P<prefix>{_CURRENCY}) ?)?(?P<inner>[-+]?)(?P<open>\(?)"
        rf"(?=[{mark}]?\d)(?P<whole>{grouped}|\d*)(?:[{mark}](?P<fraction>\d*))?"
        rf"(?P<exponent>[eE][-+]?\d+)?(?P<after>-?)(?: ?(?P<suffix>{_CURRENCY}|{_MEASURE}))?"
        r"(?P<close>\)?)"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", r"\.")}
_NOT_DIGIT = re.compile(r"\D")
_UNIT = re.compile(
    rf"\[.*\]|\(.*\)|{_CURRENCY}|{_MEASURE}|[smhlKVAW]|m/s|sec|min|(hour|day|year|unit|piece)s|pcs"
)
_WITH_WORD = re.compile(r"([-+]?[\d.,]+)( [^\W\d_]+(?:/[^\W\d_]+)?|[^\W\d_]{3,})")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- ]?{_MONTH}[- ,]*\d{{2,4}}"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}})(?:[t ,].*)?"
    rf"|(?:19|20)\d\d[-/][01]\d|[01]?\d/(?:19|20)\d\d|{_MONTH}[- ]\d\d(?:\d\d)?"
    r"|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
    # Durations, as Python and pandas write them, and as ISO 8601 does.
    r"|-?\d+ days?,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?|-?PT\d+H\d+M[\d.]+S",
    re.IGNORECASE,
)


class Number(NamedTuple):
    value: float
    unit: str


class Stored(str):
    """The spelling of a number that its source stores as a number. No decimal mark applies."""


def tidy(text: str) -> str:
    """One spelling for texts that look the same."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text


def folded(text: str) -> str:
    """What categories are matched by. Single letters are often codes: they keep their case."""
    text = unquoted(text).translate(_TO_ASCII)
    if text.endswith(".") and text[-2:-1].isalpha():
        text = text[:-1]
    return text.casefold() if len(text) > 1 else text


def parse_number(text: str, mark: str) -> Number | None:
    """`text` is tidy, and `mark` is the decimal mark."""
    if len(text) > 400:
        return None
    if isinstance(text, Stored):
        mark = "."
    if text.startswith(('="', "'")):  # the two ways to make a spreadsheet keep digits as typed
        text = text.lstrip("=").strip("\"'")
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if text.startswith("("):
        text = re.sub(rf"^\(({_CURRENCY}) ?", r"\1(", text)
    match = _NUMBER[mark].fullmatch(text)
    if match is None:
        if _INFINITE.fullmatch(text):
            return Number(float("inf"), "")
        truth = BOOLEANS.get(text.lower())
        return None if truth is None else Number(truth, "")
    sign, prefix, inner, opening, whole, fraction, exponent, after, suffix, close = match.groups("")
    signs = sign + inner + opening + after
    if len(signs) > 1 or bool(opening) != bool(close):
        return None
    if prefix and suffix:
        return None
    digits = _NOT_DIGIT.sub("", whole)
    value = float(f"0{digits}.{fraction}{exponent}")
    return Number(value if signs in ("", "+") else -value, prefix or suffix)


def split_unit(text: str, mark: str) -> Number | None:
    """A number and the word after it, such as `20 years`. `1 year` has the same unit."""
    match = _WITH_WORD.fullmatch(text)
    number = match and parse_number(match[1].strip(), mark)
    if not (match and number) or number.unit:
        return None
    word = match[2].strip().lower()
    return Number(number.value, word if len(word) < 3 else word.removesuffix("s") + "s")


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_currency(unit: str) -> bool:
    return re.fullmatch(_CURRENCY, unit) is not None


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def spelled(value: float) -> str:
    """The one spelling of 1, 1.0 and +1."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def stored_forms(value: float) -> set[float]:
    """Return the values that a file may hold for a number that someone typed.

    A column of 32-bit floats holds 99.9 as 99.9000015. A whole number such as an id has only one
    form, since its nearest 32-bit float is another whole number.
    """
    if abs(value) > _LARGEST_SINGLE or (value.is_integer() and abs(value) < 1e20):
        return {value}
    single = float(np.float32(value))
    return {value, single} if float(str(np.float32(single))) == value else {value}


def as_typed(value: float) -> float:
    """Return the short number that a 32-bit float stands for. Any other value is unchanged."""
    if not abs(value) < _LARGEST_SINGLE:
        return value
    short = float(str(np.float32(value)))
    return short if value in stored_forms(short) else value


def same_unit(a: str, b: str) -> bool:
    """Amounts are often written without their currency. 5 and 5% are not the same."""
    return a == b or (not (a and b) and is_currency(a or b))


def unit_label(unit: str) -> str:
    return quoted(unit) if unit else "plain numbers"
