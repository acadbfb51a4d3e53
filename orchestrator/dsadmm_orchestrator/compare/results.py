"""What a comparison found, and its two files: comparison.json and comparison.csv."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from dsadmm import __version__
from dsadmm.data.writing import replacing

FORMAT_VERSION = 1
UNITS = ("iterations", "rounds", "bytes")

Parameters = dict[str, float | str]


@dataclass(frozen=True)
class Curve:
    """One run, sampled. Bytes are those sent by all peers together."""

    iterations: list[int] = field(default_factory=list)
    rounds: list[int] = field(default_factory=list)
    bytes: list[int] = field(default_factory=list)
    suboptimality: list[float] = field(default_factory=list)

    def add(self, iterations: int, rounds: int, size: int, suboptimality: float) -> None:
        self.iterations.append(iterations)
        self.rounds.append(rounds)
        self.bytes.append(size)
        self.suboptimality.append(suboptimality)

    def cost(self, tolerance: float, parameters: Parameters) -> Cost | None:
        for k, value in enumerate(self.suboptimality):
            if value <= tolerance:
                counts = self.iterations[k], self.rounds[k], self.bytes[k]
                return Cost(tolerance, *counts, parameters)
        return None


@dataclass(frozen=True)
class Cost:
    """What it took to be within `tolerance` for the first time."""

    tolerance: float
    iterations: int
    rounds: int
    bytes: int
    parameters: Parameters


@dataclass(frozen=True)
class MethodResult:
    name: str
    title: str
    ended: str  # reached, max-rounds, out-of-time, failed or refused
    reason: str = ""  # why it failed or was refused
    parameters: Parameters = field(default_factory=dict)  # of the run in `curve`
    curve: Curve = field(default_factory=Curve)
    costs: list[Cost] = field(default_factory=list)  # one for each tolerance that was reached
    grid: dict[str, list[float]] = field(default_factory=dict)  # the values tried

    def cost(self, tolerance: float) -> Cost | None:
        return next((cost for cost in self.costs if cost.tolerance == tolerance), None)

    def spent(self, unit: str) -> int:
        """How far the run went."""
        return max(getattr(self.curve, unit), default=0)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> MethodResult:
        parts = {"curve": Curve(**values["curve"]), "costs": [Cost(**c) for c in values["costs"]]}
        return cls(**{**values, **parts})


@dataclass(frozen=True)
class Comparison:
    data: dict[str, Any]  # name, rows, features
    settings: dict[str, Any]
    graph: dict[str, Any]  # spectral_gap, edges
    optimum: float
    optimum_error: float  # relative
    tolerances: list[float]  # from coarse to fine
    methods: list[MethodResult]

    def to_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "dsadmm_version": __version__, **asdict(self)}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Comparison:
        known = {name: values[name] for name in cls.__dataclass_fields__}
        return cls(**{**known, "methods": [MethodResult.from_json(m) for m in values["methods"]]})

    def write_json(self, path: Path) -> None:
        # One key a line: the curves would bury the rest if they were indented too.
        lines = (f'  "{key}": {json.dumps(value)}' for key, value in self.to_json().items())
        with replacing(path) as stream:
            stream.write("{\n" + ",\n".join(lines) + "\n}\n")

    def write_csv(self, path: Path) -> None:
        with replacing(path) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(["method", "tolerance", "status", *UNITS, "parameters"])
            writer.writerows(self.csv_rows())

    def csv_rows(self) -> list[list[Any]]:
        rows = []
        for method in self.methods:
            for tolerance in self.tolerances:
                row: list[Any] = [method.ended, "", "", "", ""]
                if cost := method.cost(tolerance):
                    counts = (getattr(cost, unit) for unit in UNITS)
                    row = ["reached", *counts, describe(cost.parameters, digits=6)]
                rows.append([method.name, f"{tolerance:g}", *row])
        return rows


def describe(parameters: Parameters, digits: int = 3) -> str:
    return " ".join(
        f"{name}={value if isinstance(value, str) else format(value, f'.{digits}g')}"
        for name, value in parameters.items()
    )
