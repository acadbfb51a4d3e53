"""What a site tells the others about its column of events or of two classes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from dsadmm.data.encoding.labels import label_key, label_texts, own_key
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.codes import labels_by_code


@dataclass(frozen=True)
class Outcome:
    """One site's column of events or of two classes. It is empty for any other job."""

    values: list[str] = field(default_factory=list)
    # The rows that have each value. If options name values, only those are counted. A site
    # with an earlier release sends None.
    counts: dict[str, int] | None = None
    codes: dict[str, float] = field(default_factory=dict)  # as in `Cells.file_codes`
    is_labelled: bool = False  # whether the file stores the codes, and not just an order
    is_recoded: bool = False  # whether --recode or a formula gave the column all of its values

    @classmethod
    def of(cls, cells: Cells, values: Sequence[str], named: Sequence[str]) -> Outcome:
        """Describe a column that has these distinct values, of which options name some.

        The counts are those of the two groups that a fit would tell apart, and no finer.
        """
        keys = set(map(label_key, values))
        if named or len(values) > 2:
            counted_keys = {own_key(label, cells) for label in named}
        else:
            counted_keys = keys
        rows = _rows_by_key(cells)
        counted = [value for value in values if label_key(value) in counted_keys]
        recoded_keys = {label_key(new) for new, _ in cells.rules.recoded.values()}
        return cls(
            values=list(values),
            counts={value: rows[label_key(value)] for value in counted},
            codes={
                text: code for text, code in cells.file_codes.items() if label_key(text) in keys
            },
            is_labelled=bool(cells.labels_by_code),
            is_recoded=keys <= recoded_keys,
        )

    def own_key(self, label: str) -> str:
        """Return the key that a label has at this site, whose file may store it as a code."""
        key = label_key(label)
        by_code = labels_by_code(self.codes) if self.is_labelled else {}
        return label_key(by_code[key]) if key in by_code else key


def _rows_by_key(cells: Cells) -> Counter[str]:
    """Count the rows of each label. Its spellings, such as Yes and yes, share one key."""
    rows: Counter[str] = Counter()
    for text, count in zip(label_texts(cells), cells.words.counts, strict=True):
        if text is not None:
            rows[label_key(text)] += count
    return rows
