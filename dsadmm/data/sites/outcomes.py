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
        rows: Counter[str] = Counter()
        for text, count in zip(label_texts(cells), cells.words.counts, strict=True):
            if text is not None:
                rows[label_key(text)] += count
        keys = set(map(label_key, values))
        counted = keys if len(values) <= 2 and not named else {own_key(n, cells) for n in named}
        results = {label_key(new) for new, _ in cells.rules.recoded.values()}
        return cls(
            values=list(values),
            counts={
                value: rows[label_key(value)] for value in values if label_key(value) in counted
            },
            codes={t: code for t, code in cells.file_codes.items() if label_key(t) in keys},
            is_labelled=bool(cells.labels_by_code),
            is_recoded=keys <= results,
        )

    def own_key(self, label: str) -> str:
        """Return the key that a label has at this site, whose file may store it as a code."""
        key = label_key(label)
        by_code = labels_by_code(self.codes) if self.is_labelled else {}
        return label_key(by_code[key]) if key in by_code else key
