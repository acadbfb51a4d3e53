"""A site's policy file. The rules on rows are checked in `dsadmm.data.sites.restrictions`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import yaml

from dsadmm.data.messages import listed, naming, quoted
from dsadmm.data.sites.restrictions import Restrictions, refusal
from dsadmm.errors import InputError
from dsadmm.job.plan import Plan
from dsadmm.wire.tls import same_name

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20

_Rule = tuple[Callable[[Any], bool], str]
_NAMES: _Rule = (
    lambda value: isinstance(value, list) and all(type(each) in (str, int) for each in value),
    "a list of names, such as [a, b], with quotes around any like 'no' or '1.5'",
)
_COUNT: _Rule = (lambda value: type(value) is int and value >= 0, "a whole number, 0 or more")
_KEYS: dict[str, _Rule] = {
    "format_version": (lambda v: type(v) is int and v == FORMAT_VERSION, "1, in this release"),
    "targets": _NAMES,
    "columns": _NAMES,
    "min_rows": _COUNT,
    "min_group": _COUNT,
    "max_features_per_row": (
        lambda value: type(value) in (int, float) and 0 < value < math.inf,
        "a positive number",
    ),
    "min_peers": _COUNT,
    "peers": _NAMES,
    "operators": _NAMES,
    "covariances": (lambda value: type(value) is bool, "true or false"),
}


@dataclass(frozen=True)
class Policy:
    restrictions: Restrictions
    peers: tuple[str, ...] | None
    operators: tuple[str, ...] | None

    @classmethod
    def read(cls, path: str, has_tls: bool) -> Policy:
        with naming(f"--policy {path}"):
            values = _parse(path)
            for key, value in values.items():
                if key not in _KEYS:
                    raise InputError(
                        f"unknown key {quoted(key)}; the keys are {listed(list(_KEYS), 20)}"
                    )
                if not _KEYS[key][0](value):
                    raise InputError(f"{key} must be {_KEYS[key][1]}")
            if values.pop("format_version", None) is None:
                raise InputError(f"it needs the line format_version: {FORMAT_VERSION}")
            if "operators" in values and not has_tls:
                raise InputError("operators needs TLS, by which a caller is known: give --tls-dir")
        rules: Any = {
            k: tuple(map(str, v)) if isinstance(v, list) else v for k, v in values.items()
        }
        peers, operators = rules.pop("peers", None), rules.pop("operators", None)
        return cls(Restrictions(**rules, has_policy=True), peers, operators)

    def check_operator(self, names: Collection[str]) -> None:
        if self.operators is not None and not any(_is_among(n, self.operators) for n in names):
            raise refusal("operators", "the caller is not among them")

    def check_plan(self, plan: Plan) -> None:
        others = [member.name for member in plan.job.members if member is not plan.member]
        if strangers := [
            name for name in others if self.peers is not None and not _is_among(name, self.peers)
        ]:
            raise refusal("peers", f"it shares no job with {listed(strangers)}")
        self.restrictions.check_peers(len(plan.job.members))


def _is_among(name: str, names: Collection[str]) -> bool:
    return any(same_name(name, each) for each in names)


class _Loader(yaml.SafeLoader):
    """Of a key that stands twice, YAML would silently keep the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [str(key.value) for key, _ in node.value]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"the key {quoted(twice[0])} stands twice")
        return super().construct_mapping(node, deep)


def _parse(path: str) -> dict[Any, Any]:
    try:
        with open(path, "rb") as file:
            text = file.read(_MAX_BYTES + 1)
        values = yaml.load(text, _Loader) if len(text) <= _MAX_BYTES else None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"it can't be read: {error.strerror}") from None
    except (yaml.YAMLError, RecursionError, ValueError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        detail = f"at line {mark.line + 1}" if mark else "or is not saved as UTF-8"
        raise InputError(f"it is not valid YAML, {detail}") from None
    if not isinstance(values, dict):
        raise InputError(f"it must hold keys and values, from format_version: {FORMAT_VERSION}")
    return values
