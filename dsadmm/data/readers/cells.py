"""A column's cells, read as numbers or as words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import BadValue, column_label
from dsadmm.data.readers.codes import (
    codes_are_quantities,
    labels_by_code,
    number_of_label,
    recoded_codes,
    rules_by_label,
)
from dsadmm.data.readers.contents import TEXT, Places, Unusable
from dsadmm.data.readers.durations import doubtful_duration, seconds_of
from dsadmm.data.readers.facts import NO_FACTS, ColumnFacts
from dsadmm.data.readers.numbers import (
    MISSING,
    PLACEHOLDERS,
    Stored,
    is_currency,
    is_date,
    is_number,
    parse_number,
    spelled,
    split_unit,
    stored_forms,
    tidy,
)
from dsadmm.data.readers.rules import Rules
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array


@dataclass(frozen=True)
class Words:
    """A column as codes into its distinct texts. A missing cell has the code -1."""

    texts: list[str]
    codes: NDArray[np.intp]

    @property
    def counts(self) -> list[int]:
        return np.bincount(self.codes + 1, minlength=len(self.texts) + 1)[1:].tolist()

    def spread(self, per_text: Iterable[Any], missing: Any) -> NDArray[Any]:
        """A value for each row, from a value for each distinct text."""
        return np.array([*per_text, missing])[self.codes]


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where missing
    unit: str  # a currency, % or a measure that the cells carry


class Cells:
    """One column. `matched` gathers the options of its `rules` that some cell has answered to."""

    def __init__(
        self,
        name: str | None,
        raw: NDArray[Any],
        places: Places,
        mark: str = ".",
        rules: Rules | None = None,
        unusable: Unusable | None = None,
        facts: ColumnFacts = NO_FACTS,
        unit: str = "",
    ) -> None:
        """`unit` is for computed numbers, whose cells can't carry one."""
        self._name, self._unit = name, unit
        self.label = "the target" if name is None else column_label(name)
        self.mark = mark
        self.facts = facts
        self.rules = rules = rules_by_label(rules or Rules(), facts)
        self.matched: set[str] = set()
        self._places, self._unusable = places, unusable
        self._missing = (MISSING | rules.missing.keys()) - rules.kept.keys()
        self._missing_numbers = {
            value: option for text, option in rules.missing.items() for value in self._values(text)
        }
        self._raw, self._given = self._recoded(raw) if rules.recoded else raw, raw

    def take(self, keep: NDArray[np.bool_]) -> Cells:
        """Return the column with only some of its rows."""
        return Cells(
            self._name,
            self._given[keep],
            self._places.take(keep),
            self.mark,
            self.rules,
            self._unusable,
            self.facts,
            self._unit,
        )

    def without_rules(self) -> Cells:
        """The column as the file has it."""
        facts = ColumnFacts(is_time=self.facts.is_time)
        return Cells(None, self._given, self._places, self.mark, facts=facts)

    @cached_property
    def file_codes(self) -> Mapping[str, float]:
        """The file's code for each label, or each category's place in the file's order.

        The keys are spelled as in `words`, and may include texts that no row has. The mapping is
        empty if the file gives neither codes nor an order.
        """
        return recoded_codes(self.facts.codes, self.rules)

    @cached_property
    def labels_by_code(self) -> Mapping[str, str]:
        """The label of each code that the file stores, by the code's spelling.

        An option may give the code for a label, and so may a model that was fitted to bare codes.
        """
        return labels_by_code(self.file_codes) if self._is_coded else {}

    @cached_property
    def words(self) -> Words:
        self._check_usable()
        distinct, codes = _distinct(self._raw)
        texts: dict[str, int] = {}
        renumbered = [
            -1 if self._is_missing(text) else texts.setdefault(text, len(texts))
            for text in distinct
        ]
        return Words(list(texts), np.array(renumbered, np.intp)[codes])

    def holds_text(self) -> bool:
        """Whether these are categories, rather than numbers with or without some mistakes."""
        if self._is_coded or self._plain is not None or self._with_words is not None:
            return False
        if self._seconds is not None:
            return False
        words = self.words
        numbers, others = [], []
        for text, count in zip(words.texts, words.counts, strict=True):
            if is_number(text):
                numbers.append(count)
            elif text.lower() not in PLACEHOLDERS:
                others.append(count)
        if not numbers:
            return bool(words.texts)
        return sum(others) > sum(numbers) and len(others) >= len(numbers)

    def holds_dates(self) -> bool:
        sample = self.words.texts[:200]
        return 2 * sum(map(is_date, sample)) > len(sample)

    def numbers(self, advice: str) -> Numbers:
        """The cells as finite numbers. `advice` ends the error for a cell that isn't one.

        A column of value labels gives the codes that they stand for.
        """
        if self._is_coded:
            numbers = self._codes(advice)
        elif self._plain is not None:
            numbers = Numbers(self._plain, self._unit)
        else:
            numbers = self._with_words or self._seconds or self._parsed(advice)
        infinite = np.isinf(numbers.values)
        if infinite.any():
            row = int(infinite.argmax())
            raise BadValue(
                self.where(row),
                self._raw[row],
                "is infinite; correct it, or count it as missing with --missing",
            )
        return numbers

    def where(self, row: int) -> str:
        return f"{self._places.of(row)}, {self.label}"

    def error(self, text: str, problem: str) -> BadValue:
        """An error at the first cell that holds `text`."""
        row = int(np.argmax(self.words.codes == self.words.texts.index(text)))
        return BadValue(self.where(row), text, problem)

    def gaps(self, declared: bool) -> NDArray[np.bool_]:
        """Which cells are missing."""
        if not declared and self._is_coded:
            return np.isnan(self._codes("see --recode").values)
        if not declared and self._plain is not None:
            return np.isnan(self._plain)
        among_numbers = not (declared or self.holds_text())
        absent = (among_numbers and text.lower() in PLACEHOLDERS for text in self.words.texts)
        return self.words.spread(absent, True)

    def _check_usable(self) -> None:
        """Raised only once the cells are read, so that one message can name all such columns."""
        why = self._unusable
        if why is None or self._given.dtype != TEXT or not (filled := self._given != "").any():
            return
        if why.may_be_times and self.facts.is_time:
            return
        keep = ", keep them with --categorical" if why.may_be_categories else ""
        raise InputError(
            f"{self.where(int(filled.argmax()))} holds {why.contents}; {why.advice}{keep}, or "
            "leave the column out with --ignore"
        )

    def _value(self, text: str) -> float | None:
        number = parse_number(text, self.mark) or parse_number(text, ".")
        return None if number is None else number.value

    def _values(self, text: str) -> set[float]:
        """Return the numbers that an option's text matches."""
        value = self._value(text)
        return set() if value is None else stored_forms(value)

    def _is_missing(self, text: str) -> bool:
        key, rules = text.lower(), self.rules
        option = rules.kept.get(key) or rules.missing.get(key)
        number = parse_number(text, self.mark) if self._missing_numbers and not option else None
        by_value = self._missing_numbers.get(number.value) if number else None
        self.matched.update(filter(None, (option, by_value)))
        return key in self._missing or by_value is not None

    def _recoded(self, raw: NDArray[Any]) -> NDArray[Any]:
        """A text must match exactly, since case may matter. A number matches by its value."""
        by_text = self.rules.recoded
        by_value: dict[float | None, tuple[str, str]] = {
            value: change for text, change in by_text.items() for value in self._values(text)
        }
        texts, codes = _distinct(raw)
        for i, text in enumerate(texts):
            if change := by_text.get(text) or (by_value and by_value.get(self._value(text))):
                texts[i] = change[0]
                self.matched.add(change[1])
            elif raw.dtype != TEXT:
                texts[i] = text.replace(".", self.mark)
        return np.array(texts, dtype=TEXT)[codes]

    @cached_property
    def _is_coded(self) -> bool:
        return codes_are_quantities(self.facts)

    def _codes(self, advice: str) -> Numbers:
        values = []
        for text in self.words.texts:
            value = number_of_label(text, self.file_codes)
            if value is None:
                raise self.error(text, f"is not a number, and has no code in the file; {advice}")
            values.append(value)
        return Numbers(self.words.spread(values, np.nan), "")

    @cached_property
    def _with_words(self) -> Numbers | None:
        """A column such as `20 years`, if all its cells have one word for a unit."""
        if self._unusable is not None and self.facts.is_time:
            return None  # stored durations have no unit that another site would have to share
        values, units = [], set()
        for text in self.words.texts:
            number = None if is_number(text) else split_unit(text, self.mark)
            if number is None and text.lower() not in PLACEHOLDERS:
                return None
            values.append(number.value if number else np.nan)
            units |= {number.unit} if number else set()
        return Numbers(self.words.spread(values, np.nan), units.pop()) if len(units) == 1 else None

    @cached_property
    def _seconds(self) -> Numbers | None:
        """A Cox model's times in seconds, if most are durations such as 26:05:00."""
        if not self.facts.is_time:
            return None
        texts = [text for text in self.words.texts if text.lower() not in PLACEHOLDERS]
        seconds = {text: seconds_of(text) for text in texts if text != "0"}
        others = [text for text, length in seconds.items() if length is None]
        if 2 * len(others) >= len(seconds):
            return None
        if others:
            raise self.error(others[0], "is not a duration, as the column's other cells are")
        if doubtful := doubtful_duration(list(seconds)):
            problem = "may be hours and minutes, or minutes and seconds; write all three"
            raise self.error(doubtful, problem)
        seconds["0"] = 0.0
        values = (seconds.get(text, np.nan) for text in self.words.texts)
        return Numbers(self.words.spread(values, np.nan), "")

    @cached_property
    def _plain(self) -> Array | None:
        """The usual column of bare numbers and gaps, converted in one step. Otherwise None."""
        self._check_usable()
        raw = self._raw
        named = {*self.rules.kept, *self.rules.missing}
        if (
            raw.dtype == TEXT
            and any(self._value(text) is None for text in named)
            and floats(raw) is None
        ):
            return None
        if raw.dtype == TEXT:
            # Python reads 2020_01 as a number.
            if holds(raw, "_").any() or (self.mark == "," and holds(raw, ".").any()):
                return None
            if self.mark == ",":
                raw = np.strings.replace(raw, ",", ".")
            values = floats(raw)
            if values is None:
                values = floats(np.where((raw == "") | (raw == "?") | (raw == "NA"), "nan", raw))
            if values is None:
                return None
            raw = values
        for value, option in self._missing_numbers.items():
            if (found := raw == value).any():
                raw = np.where(found, np.nan, raw)
                self.matched.add(option)
        return raw

    def _parsed(self, advice: str) -> Numbers:
        values: list[float] = []
        units: dict[str, str] = {}  # a cell that has each
        for text in self.words.texts:
            number = parse_number(text, self.mark)
            if number is not None:
                values.append(number.value)
                if number.value or number.unit:
                    units.setdefault(number.unit, text)
            elif text.lower() in PLACEHOLDERS:
                values.append(np.nan)
            elif is_number(text):
                style = "point" if self.mark == "." else "comma"
                raise self.error(
                    text,
                    f"is not a number with a decimal {style}, as the file's others are; "
                    "correct it, or see --decimal and --categorical",
                )
            else:
                raise self.error(text, f"is not a number; {advice}")
        if any(map(is_currency, units)):
            units.pop("", None)  # ledgers often put the sign on some amounts only
        if len(units) > 1:
            counts = dict(zip(self.words.texts, self.words.counts, strict=True))
            odd = min(units.values(), key=lambda text: self._share_of_unit(text, counts))
            raise self.error(odd, "is not in the unit of the column's other cells; use one unit")
        return Numbers(self.words.spread(values, np.nan), next(iter(units), ""))

    def _share_of_unit(self, example: str, counts: dict[str, int]) -> int:
        units = {text: getattr(parse_number(text, self.mark), "unit", None) for text in counts}
        return sum(count for text, count in counts.items() if units[text] == units[example])


def _distinct(raw: NDArray[Any]) -> tuple[list[str], NDArray[np.intp]]:
    """A column's different cells as tidy texts, and each row's index among them."""
    if raw.dtype != TEXT:
        values, codes = np.unique(raw, return_inverse=True)
        return [Stored(spelled(value)) for value in values.tolist()], codes
    cells = raw.tolist()
    seen = {text: code for code, text in enumerate(dict.fromkeys(cells))}
    return list(map(tidy, seen)), np.fromiter(map(seen.__getitem__, cells), np.intp, len(cells))


def holds(raw: NDArray[Any], character: str) -> NDArray[np.bool_]:
    return np.strings.find(raw, character) >= 0


def floats(raw: NDArray[Any]) -> Array | None:
    try:
        with np.errstate(over="ignore"):
            return raw.astype(np.float64)
    except ValueError:
        return None
