"""The most that a peer's journal holds during a cross-validation on 1,000 features.

    python -m benchmarks.journal_size [--loss NAME] [--algorithm NAME] [--values COUNT]

Two simulated peers hold 1,500 random rows, and walk a Lasso's path of λ in 5 folds. The path has
100 values from 0.1 to 0.01, and --values keeps only the first of them. An entry counts with the
bytes that a real peer writes for it.
"""

from __future__ import annotations

import click
import numpy as np

from dsadmm.linalg.arrays import Shard
from dsadmm.participant import Participant
from dsadmm.protocol import topology
from dsadmm.protocol.lockstep import run_in_lockstep
from dsadmm.protocol.messages import Payload
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans
from dsadmm.wire.documents import encode_journal_entry

ROWS, FEATURES, FOLDS, PEERS = 1500, 1000, 5, 2
LAMBDAS = np.geomspace(0.1, 0.01, 100)


class MeasuringShelf:
    """A journal's shelf that keeps only the size of each entry, so it can't serve a restart."""

    def __init__(self) -> None:
        self.peak_bytes = 0
        self.written_bytes = 0
        self._sizes: dict[str, int] = {}

    def names(self) -> list[str]:
        return list(self._sizes)

    def read(self, name: str) -> Payload | None:
        return None

    def write(self, name: str, payload: Payload) -> None:
        self._sizes[name] = len(b"".join(encode_journal_entry(payload)))
        self.written_bytes += self._sizes[name]
        self.peak_bytes = max(self.peak_bytes, sum(self._sizes.values()))

    def remove(self, name: str) -> None:
        del self._sizes[name]


def random_shards() -> list[Shard]:
    """Draw each peer's rows. The target is ±1, and depends on ten of the features."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((ROWS, FEATURES))
    y = np.sign(X[:, :10].sum(axis=1) + 3 * rng.standard_normal(ROWS))
    folds = np.arange(float(ROWS)) % FOLDS
    return [Shard(X[i::PEERS], y[i::PEERS], folds=folds[i::PEERS]) for i in range(PEERS)]


@click.command(help=__doc__)
@click.option("--loss", default="logistic", show_default=True)
@click.option("--algorithm", default="auto", show_default=True)
@click.option("--values", type=click.IntRange(1, len(LAMBDAS)), default=len(LAMBDAS))
def main(loss: str, algorithm: str, values: int) -> None:
    settings = Settings(loss, algorithm=algorithm, cv=FOLDS, lambdas=tuple(LAMBDAS[:values]))
    shards = random_shards()
    plans = make_plans(shards, topology.build("ring", PEERS), settings)
    shelves = [MeasuringShelf() for _ in plans]
    peers = [
        Participant(plan, shard, shelf=shelf)
        for plan, shard, shelf in zip(plans, shards, shelves, strict=True)
    ]
    run_in_lockstep(peers, lambda: any(peer.outcome is not None for peer in peers))

    outcome = next(peer.outcome for peer in peers if peer.outcome is not None)
    assert outcome.certified
    print(f"{values} values of λ take {outcome.rounds} rounds.\n")
    print("| peer | the journal at its largest | written in all |\n|---|--:|--:|")
    for plan, shelf in zip(plans, shelves, strict=True):
        role = "the root" if plan.placement.parent is None else "the other"
        print(f"| {role} | {shelf.peak_bytes / 1e6:.1f} MB | {shelf.written_bytes / 1e6:,.0f} MB |")


if __name__ == "__main__":
    main()
