"""Seeded random jobs, with the traits that make real data hard."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from dsadmm.data.sites.partition import split
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from tests.solver import central

LOSSES = ("squared", "logistic", "huber", "hinge", "quantile")
GRAPHS = ("erdos-renyi:0.5", "ring", "star", "complete", "grid")


@dataclass(frozen=True)
class Job:
    X: np.ndarray
    y: np.ndarray
    settings: Settings
    shards: list
    graph: topology.Topology
    shares: list | None
    traits: list

    def run(self, observe=None, **changes):
        settings = replace(self.settings, **changes)
        return simulate(self.shards, self.graph, settings, shares=self.shares, observe=observe)

    def objective(self, model):
        return central.objective(self.X, self.y, self.settings, model)

    def optimum(self):
        return self.objective(central.solve(self.X, self.y, self.settings))

    def rounding(self):
        """An error this small is as good as none, even if the optimum is zero."""
        if self.settings.loss in ("logistic", "hinge"):
            return 2e-12
        noise = 1e-10 * np.abs(self.y).max()
        return noise if self.settings.loss == "quantile" else noise**2


def draw(seed, features=(1, 16), rows=(30, 300)):
    rng = np.random.default_rng(seed)
    traits = []

    def has(trait, chance):
        if drawn := rng.random() < chance:
            traits.append(trait)
        return drawn

    loss = LOSSES[seed % len(LOSSES)]
    features = int(rng.integers(*features))
    rows = int(rng.integers(2, 16) if has("few rows", 0.15) else rng.integers(*rows))
    X = _features(rng, rows, features, has)
    signal = X @ (rng.standard_normal(features) * (rng.random(features) < 0.7))
    y = signal + rng.standard_normal(rows) * (
        0.0 if has("no noise", 0.15) else 10 ** rng.uniform(-2, 0.5)
    )
    unit = 1.0
    if loss in ("logistic", "hinge"):
        y = np.where(y > np.quantile(y, 0.9 if has("rare class", 0.2) else 0.5), 1.0, -1.0)
    else:
        if has("target outliers", 0.15):
            y[:2] += 10 ** rng.uniform(1, 5)
        if has("target offset", 0.2):
            y += 10 ** rng.uniform(0, 5)
        if has("target scale", 0.4):
            unit = 10 ** rng.uniform(-6, 6)
        y *= unit
    X = _distorted(rng, X, has)

    size = unit if loss == "squared" else min(unit, 1.0) if loss == "huber" else 1.0
    names = [[], ["l1"], ["l2"], ["l2_norm"], ["l1", "l2"], ["l1", "l2", "l2_norm"]]
    weights = {name: size * 10 ** rng.uniform(-5, -0.5) for name in names[rng.integers(len(names))]}
    if "l2" in weights:
        weights["l2"] /= unit
    if has("no regulariser", 0.12):
        weights = {"l2": 0.0}
    settings = Settings(
        loss,
        intercept=not has("no intercept", 0.25),
        quantile=float(rng.choice([0.5, 0.1, 0.95])),
        max_rounds=3000,
        **weights,
    )

    peers = int(rng.integers(1, 8))
    graph = topology.build(GRAPHS[rng.integers(len(GRAPHS))], peers, seed)
    whole = Shard(csr_array(X) if "sparse" in traits else X, y)
    shards = split(whole, peers, "sorted" if has("sorted", 0.4) else "even", 0)
    if has("uneven shards", 0.2):
        cuts = np.sort(rng.integers(0, rows + 1, peers - 1))
        shards = [Shard(whole.X[i], y[i]) for i in np.split(np.arange(rows), cuts)]
    shares = None
    if has("uneven shares", 0.2):
        parts = rng.random(peers) * (rng.random(peers) < 0.6) + np.eye(peers)[0]
        shares = list(parts / parts.sum())
    return Job(X, y, settings, shards, graph, shares, traits)


def _features(rng, rows, features, has):
    X = rng.standard_normal((rows, features))
    if has("correlated", 0.4):
        X += rng.standard_normal((rows, 1)) * 10 ** rng.uniform(0, 1)
    if has("heavy tails", 0.15):
        X *= np.exp(rng.standard_normal(X.shape))
    if has("sparse", 0.2):
        X *= rng.random(X.shape) < rng.uniform(0.03, 0.6, features)
    return X


def _distorted(rng, X, has):
    rows, features = X.shape
    column = lambda: rng.integers(features)  # noqa: E731
    if has("duplicate column", 0.15):
        X[:, column()] = X[:, column()]
    if has("nearly collinear", 0.15):
        X[:, column()] = X[:, column()] + 10 ** rng.uniform(-5, -2) * rng.standard_normal(rows)
    if has("constant column", 0.15):
        X[:, column()] = rng.choice([0.0, 1.0, 0.1])
    if has("feature outlier", 0.1):
        X[rng.integers(rows), column()] = 10 ** rng.uniform(2, 6)
    if has("column offsets", 0.25):
        X += 10 ** rng.uniform(0, 5, features) * (rng.random(features) < 0.5)
    if has("column scales", 0.6):
        X *= 10 ** rng.uniform(-6, 6, features)
    return X
