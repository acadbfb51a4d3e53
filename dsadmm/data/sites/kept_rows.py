"""The step that drops the rows which a fit can't use, and counts them by their reason."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.data.encoding.roles import role_numbers
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.sites.design import Design
from dsadmm.data.sites.rows import Rows
from dsadmm.data.sites.target_column import TargetReading, read_target, target_numbers
from dsadmm.task import Task


@dataclass(frozen=True)
class Dropped:
    """The numbers of rows that were dropped. Each counts once, under the first reason that fits."""

    without_target: int
    other_classes: int
    incomplete: int
    weightless: int


@dataclass(frozen=True)
class KeptRows:
    """The rows that a fit uses."""

    rows: Rows
    design: Design
    reading: TargetReading  # from before the rows were dropped
    dropped: Dropped

    @property
    def target(self) -> Cells:
        assert self.design.target is not None
        return self.rows.cells[self.design.target]

    @property
    def roles(self) -> dict[str, Cells]:
        return {role: self.rows.cells[name] for role, name in self.design.roles.items()}


def drop_unusable(
    rows: Rows, design: Design, options: ReadOptions, task: Task, peer: str | None
) -> KeptRows:
    assert design.target is not None
    is_incomplete = np.zeros(len(rows), dtype=bool)
    is_weightless = np.zeros(len(rows), dtype=bool)
    if options.drop_incomplete:
        for name in design.features:
            is_incomplete |= rows.cells[name].gaps(name in rows.categories)
    is_declared = design.target in rows.categories
    reading = read_target(rows.cells[design.target], is_declared, options, task, peer)
    for role, name in design.roles.items():
        values = role_numbers(role, rows.cells[name])
        is_incomplete |= np.isnan(values)
        if role == "weights":
            is_weightless |= values == 0
        elif role == "trials":  # a success in no trials is a mistake, which is refused later
            is_weightless |= (values == 0) & (target_numbers(rows.cells[design.target]).values == 0)

    keep = np.ones(len(rows), dtype=bool)
    counts = []
    for is_dropped in (reading.is_missing, reading.is_other_class, is_incomplete, is_weightless):
        counts.append(int((keep & is_dropped).sum()))
        keep &= ~is_dropped
    return KeptRows(rows.take(keep), design, reading, Dropped(*counts))
