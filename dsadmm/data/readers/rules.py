"""What --missing, --not-missing and --recode say of each column's cells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from dsadmm.data.messages import listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.names import find_column
from dsadmm.data.readers.numbers import tidy
from dsadmm.errors import InputError


@dataclass
class Rules:
    """Each goes from a cell's text to the option as the user gave it, to tell which matched."""

    missing: dict[str, str] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)
    recoded: dict[str, tuple[str, str]] = field(default_factory=dict)  # the new text comes first


def given_rules(options: ReadOptions) -> list[str]:
    named = {
        "missing": options.missing,
        "not-missing": options.not_missing,
        "recode": options.recode,
    }
    return [f"--{option} {quoted(value)}" for option, values in named.items() for value in values]


def rules_for(options: ReadOptions, names: list[str]) -> dict[str, Rules]:
    rules = {name: Rules() for name in names}
    for option, values in (("--missing", options.missing), ("--not-missing", options.not_missing)):
        for value in values:
            column, text = split_at_column(value, "=", names, option)
            for own in rules.values() if column is None else [rules[column]]:
                table = own.missing if option == "--missing" else own.kept
                table[tidy(text).lower()] = f"{option} {quoted(value)}"
    for value in options.recode:
        column, change = split_at_column(value, ":", names, "--recode")
        # The sign in a category such as <=50K is not the one that parts the two texts.
        parts = re.fullmatch(r"(.*?[^<>])=(.*)", change) or re.fullmatch(r"(.+?)=(.*)", change)
        if column is None or parts is None:
            raise InputError(
                f"--recode {quoted(value)} must be COLUMN:FROM=TO, with one of the columns "
                f"{listed(names, 30)}"
            )
        rules[column].recoded[tidy(parts[1])] = tidy(parts[2]), f"--recode {quoted(value)}"
    return rules


def split_at_column(value: str, sign: str, names: list[str], option: str) -> tuple[str | None, str]:
    """The column that the value starts with, if any, and the rest."""
    for found in re.finditer(sign, value):
        if column := find_column(value[: found.start()], names, option):
            return column, value[found.end() :]
    return None, value
