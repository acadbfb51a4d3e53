"""The examples in docs/internals/extending.md, run as they are printed."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize

from dsadmm import losses, regularizers
from dsadmm.data.sites.partition import split
from dsadmm.job.outcome import Status
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol.topology import build
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from tests.guides import extending_examples


@dataclass(frozen=True)
class WithRoughness(Settings):
    roughness: float | None = None


@pytest.fixture
def examples():
    return extending_examples()


def assert_fits(settings, objective):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 6))
    y = np.sign(X @ np.arange(6) + 1 + 4 * rng.standard_normal(200))

    def F(x):
        return objective(X @ x[:-1] + x[-1], y, x[:-1])

    outcome = simulate(split(Shard(X, y), 4, "even", 0), build("ring", 4, 0), settings)
    assert outcome.status is Status.CONVERGED
    assert outcome.certified or "conjugate" in outcome.notices[0]
    assert F(outcome.model) == pytest.approx(minimize(F, np.zeros(7), tol=1e-10).fun, rel=1e-6)
    return outcome


def test_the_example_loss_reaches_the_optimum(examples, monkeypatch):
    monkeypatch.setitem(losses.LOSSES, "squared-hinge", examples["SquaredHinge"])
    assert_fits(
        Settings(loss="squared-hinge", l2=0.1),
        lambda p, y, x: np.mean(np.maximum(1 - y * p, 0) ** 2) / 2 + 0.05 * x @ x,
    )


def test_the_example_loss_is_certified_once_it_has_a_conjugate(examples, monkeypatch):
    monkeypatch.setitem(losses.LOSSES, "squared-hinge", examples["ProvedSquaredHinge"])
    assert assert_fits(
        Settings(loss="squared-hinge", l2=0.1),
        lambda p, y, x: np.mean(np.maximum(1 - y * p, 0) ** 2) / 2 + 0.05 * x @ x,
    ).certified


def test_the_example_regulariser_reaches_the_optimum(examples, monkeypatch):
    kinds = [examples["Roughness"], *regularizers.REGULARIZERS]
    monkeypatch.setattr(regularizers, "REGULARIZERS", kinds)
    assert_fits(
        WithRoughness(roughness=2.0),
        lambda p, y, x: np.mean((p - y) ** 2) / 2 + np.sum(np.diff(x) ** 2),
    )
