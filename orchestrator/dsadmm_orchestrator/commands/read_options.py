"""The options that say how to read a data file, shared by the commands that read one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from dsadmm.data import ReadOptions
from dsadmm.data.options import ROLES, SEPARATORS

Command = Callable[..., Any]

_OPTIONS: dict[str, dict[str, Any]] = {
    "formula": {
        "metavar": "TEXT",
        "help": "The model in R's syntax, such as 'low ~ smoke * factor(race) + log(lwt)'.",
    },
    "where": {
        "metavar": "TEXT",
        "help": "Use only the rows that meet a condition, such as 'age >= 16 & ht == 0'.",
    },
    "target": {
        "metavar": "COLUMN",
        "help": "The column to predict: a name, or a number from 1. The default is the last.",
    },
    "ignore": {"metavar": "COLUMN", "multiple": True, "help": "Leave a column out. Repeatable."},
    "columns": {"metavar": "A,B,C", "multiple": True, "help": "Use only these as features."},
    "positive_label": {"metavar": "V", "help": "The class +1. Alone, all other labels are -1."},
    "negative_label": {"metavar": "V", "help": "The class -1. Alone, all other labels are +1."},
    "categorical": {
        "metavar": "COLUMN",
        "multiple": True,
        "help": "One-hot encode a column, whatever it looks like. Repeatable.",
    },
    "interaction": {
        "metavar": "A:B",
        "multiple": True,
        "help": "Add a product of columns. Repeatable.",
    },
    "reference": {
        "metavar": "COLUMN=LEVEL",
        "multiple": True,
        "help": "The category that gets no coefficient. Repeatable.",
    },
    "weights": {"metavar": "COLUMN", "help": "Each row's weight. See --weight-kind."},
    "offset": {"metavar": "COLUMN", "help": "Added to each prediction, with no coefficient."},
    "exposure": {"metavar": "COLUMN", "help": "For a log link: its log is the offset."},
    "event": {"metavar": "COLUMN", "help": "For cox: whether each time ended in the event."},
    "event_value": {"metavar": "V", "help": "The value of --event that is the event."},
    "strata": {"metavar": "COLUMN", "help": "For cox: each value has its own baseline hazard."},
    "fold_column": {"metavar": "COLUMN", "help": "Cross-validate, with each value as a fold."},
    "cluster": {
        "metavar": "COLUMN",
        "help": "For --inference robust: rows that share a value at a site are not independent.",
    },
    "trials": {
        "metavar": "COLUMN",
        "help": "For logistic: each row's number of trials. The target is the number of its "
        "successes, or their share.",
    },
    "missing": {
        "metavar": "[COLUMN=]TEXT",
        "multiple": True,
        "help": "Count this as a missing cell, like empty, NA and ?. Repeatable.",
    },
    "not_missing": {
        "metavar": "[COLUMN=]TEXT",
        "multiple": True,
        "help": "Count this as a value, such as the region NA. Repeatable.",
    },
    "recode": {
        "metavar": "COLUMN:FROM=TO",
        "multiple": True,
        "help": "Read one value of a column as another. Repeatable.",
    },
    "drop_incomplete": {
        "is_flag": True,
        "help": "Drop rows with a missing cell, rather than fill it.",
    },
    "skip_line": {
        "type": int,
        "metavar": "N",
        "multiple": True,
        "help": "Leave out the row on this line of DATA. Repeatable.",
    },
    "sheet": {"metavar": "NAME", "help": "A workbook's sheet, by name or number from 1."},
    "header": {"default": None, "help": "Whether the first row names the columns, if in doubt."},
    "separator": {"metavar": "NAME", "help": f"One of {', '.join(SEPARATORS)}, if in doubt."},
    "decimal": {"metavar": ".|,", "help": "The decimal mark, if in doubt."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1250, if in doubt."},
    "index_base": {"type": int, "metavar": "0|1", "help": "Where LIBSVM indices start."},
    "features": {"type": int, "metavar": "N", "help": "The number of LIBSVM features."},
}
# A model has these settled already.
_FOR_FITTING = (
    "formula",
    "positive_label",
    "negative_label",
    "event_value",
    "categorical",
    "features",
    "columns",
    "interaction",
    "reference",
    *ROLES,
)


def read_options(command: Command) -> Command:
    """Add the options. The callback gets them as one keyword, `read: ReadOptions`."""
    return _add(command, _OPTIONS)


def prediction_read_options(command: Command) -> Command:
    """Those for scoring, but that a prediction drops no row."""
    return scoring_read_options(command, "drop_incomplete", "where")


def scoring_read_options(command: Command, *without: str) -> Command:
    """All but those that only apply to training data."""
    options = {k: traits for k, traits in _OPTIONS.items() if k not in (*_FOR_FITTING, *without)}
    options["target"] = {
        "metavar": "COLUMN",
        "help": "The column to score against, if it is not where the training data had it.",
    }
    return _add(command, options)


def _add(command: Command, options: dict[str, dict[str, Any]]) -> Command:
    @functools.wraps(command)
    def callback(*args: Any, **values: Any) -> Any:
        read = ReadOptions(**{name: values.pop(f"read_{name}") for name in options})
        return command(*args, read=read, **values)

    for name, traits in reversed(options.items()):
        flag = "--header/--no-header" if name == "header" else f"--{name.replace('_', '-')}"
        click.option(flag, f"read_{name}", **traits)(callback)
    return callback
