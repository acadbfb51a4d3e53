"""What the peers choose, what they send for it, and what they refuse."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from dsadmm.algorithms.compatibility import FULL_AT_MOST, check
from dsadmm.data.sites.partition import split
from dsadmm.errors import InputError
from dsadmm.job.outcome import Status
from dsadmm.limits import MAX_SUM_BYTES
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.moments import ColumnSums, Moments
from dsadmm.protocol import topology
from dsadmm.protocol.packing import pack
from dsadmm.protocol.rounds import Rounds
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import stretch
from tests.conftest import mostly_slow
from tests.solver.problems import draw


def fit(X, y, **settings):
    shards = split(Shard(X, y), 5, "sorted", 0)
    return simulate(shards, topology.build("ring", 5), Settings(**settings))


def regression(features=6):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((200, features)) + rng.standard_normal((200, 1))
    return X, X[:, 0] + rng.standard_normal(200)


@pytest.mark.parametrize("sparse", [False, True])
def test_merged_moments_are_those_of_the_pooled_rows(sparse):
    X, y = regression()
    X[:, 0] += 1e8
    parts = [slice(0, 0), slice(0, 1), slice(1, 70), slice(70, 70), slice(70, 200)]
    terms = [ColumnSums.of(Shard((csr_array(X) if sparse else X)[p], y[p]), True) for p in parts]
    total = terms[0]
    for term in terms[1:]:
        total = total.merge(term)

    columns = Moments(total, intercept=True)

    np.testing.assert_allclose(columns.frame.centre, X.mean(axis=0))
    np.testing.assert_allclose(columns.gram[:-1, :-1], np.cov(X.T, bias=True), atol=1e-7)
    assert columns.target_variance == pytest.approx(y.var())


@pytest.mark.parametrize("loss", ["squared", "quantile"])
def test_units_change_neither_the_rounds_nor_the_model(loss):
    X, y = regression()
    units = 2.0 ** np.array([-20, -7, 0, 3, 11, 20])

    plain, scaled = fit(X, y, loss=loss, l2=0), fit(X * units, y * 2**16, loss=loss, l2=0)

    assert (plain.status, plain.rounds) == (Status.CONVERGED, scaled.rounds)
    np.testing.assert_allclose(scaled.model * np.append(units, 1) / 2**16, plain.model, atol=1e-6)


def test_the_metric_changes_a_bounded_number_of_times(monkeypatch):
    job = draw(3)
    assert job.run(tol=0, max_rounds=400, jumps=False).chosen["metric_changes"] > 4
    monkeypatch.setattr(tuning, "MAX_CHANGES", 3)
    assert job.run(tol=0, max_rounds=400, jumps=False).chosen["metric_changes"] == 3


@pytest.mark.parametrize("loss", mostly_slow(["squared", "huber", "quantile"], 1))
def test_a_run_far_past_the_optimum_stays_there(loss):
    X, y = regression(3)

    stopped, endless = fit(X, y, loss=loss), fit(X, y, loss=loss, tol=0, max_rounds=2000)

    assert endless.objective <= stopped.objective * (1 + 1e-14)
    assert 1e-3 < endless.chosen["metric_scale"] < 1e3


@pytest.mark.parametrize("spec", ["ring", "star", "grid", "complete"])
def test_stretching_keeps_the_spectrum_inside_the_unit_circle_and_widens_the_gap(spec):
    graph = topology.build(spec, 12)
    stretched = np.eye(12) - stretch(graph.facts) * (np.eye(12) - graph.W)

    *others, top = np.linalg.eigvalsh(stretched)

    assert top == pytest.approx(1)
    assert 1 - np.abs(others).max() >= graph.facts.gap - 1e-12


@pytest.mark.parametrize(
    ("settings", "matrices"),
    [
        ({}, True),
        ({"metric": "diagonal"}, False),
        ({"metric": "scalar"}, False),
        ({"beta": 0.03}, True),
        ({"beta": 0.03, "metric": "scalar"}, False),
        ({"beta": 0.03, "tol": 0, "max_rounds": 300}, False),
    ],
)
def test_which_settings_send_a_matrix(monkeypatch, settings, matrices):
    sizes, carry = [], Rounds.sum

    def watched(rounds, wanted, *rest):
        sizes.extend(array.size for array in pack(wanted.term).arrays.values())
        return carry(rounds, wanted, *rest)

    monkeypatch.setattr(Rounds, "sum", watched)
    X, y = regression(30)
    fit(X, np.sign(y), loss="logistic", **settings)

    assert (max(sizes) > X.shape[1] + 1) == matrices


def test_a_low_rank_term_speeds_up_many_correlated_features():
    X, y = (array[:30] for array in regression(tuning.FULL_BY_DEFAULT + 1))
    centred = X - X.mean(axis=0)
    dual = np.linalg.solve(centred @ centred.T + 30 * np.eye(30), y - y.mean())
    optimum = dual @ (y - y.mean()) / 2

    chosen = fit(X, y, l2=1.0, jumps=False)
    plain = fit(X, y, l2=1.0, metric="diagonal", jumps=False, tol=0, max_rounds=chosen.rounds)

    assert (chosen.status, chosen.chosen["metric"]) == (Status.CONVERGED, "diagonal")
    assert abs(chosen.objective / optimum - 1) <= 1e-4 < plain.objective / optimum - 1


def test_the_largest_full_metric_fits_in_a_sum():
    assert 8 * (FULL_AT_MOST + 1) * (FULL_AT_MOST + 2) // 2 <= MAX_SUM_BYTES


def test_a_step_that_is_too_long_diverges():
    assert fit(*regression(), algorithm="pg-extra", step=50.0).status is Status.DIVERGED


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"loss": "cubic"}, "cubic"),
        ({"algorithm": "sgd"}, "sgd"),
        ({"metric": "banded"}, "banded"),
        ({"metric": "full"}, "--metric full takes at most 4,000 features"),
        ({"metric": "diagonal", "beta": 1.0}, "--metric diagonal"),
        ({"mixing_steps": 3}, "--mixing-steps"),
        ({"algorithm": "nids", "beta": 1.0}, "--beta"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(settings, named):
    with pytest.raises(InputError, match=named):
        check(Settings(**settings), FULL_AT_MOST + 1)
