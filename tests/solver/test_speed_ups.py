"""Extrapolation, rough proxes and each column's own penalty save work, and keep convergence."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from benchmarks.cases import Case
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.extrapolation import Anderson, Move
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.algorithms.travel import Travel
from dsadmm.data.sites.partition import split
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Diagonal
from dsadmm.protocol import topology
from dsadmm.proxes.data_term import DataTerm
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, run, simulate
from dsadmm.solver.auto import first_method
from dsadmm.solver.choices import Choices
from tests.conftest import mostly_slow
from tests.protocol.schedules import Network
from tests.protocol.test_restarts import allowed_rounds, crash
from tests.solver import central

RING = topology.build("ring", 5)


def documents(seed, rows=150, words=1600):
    """Draw counts of words, of which a few are common and most are rare, and two classes."""
    rng = np.random.default_rng(seed)
    lengths = np.exp(rng.standard_normal((rows, 1)) / 2)
    X = rng.poisson(lengths * 6 / np.arange(3, words + 3)).astype(float)
    signal = X @ rng.standard_normal(words)
    y = np.where(signal + rng.standard_normal(rows) > np.median(signal), 1.0, -1.0)
    return Shard(csr_array(X), y)


def fit(rows, loss, **settings):
    return simulate(split(rows, 5, "even", 0), RING, Settings(loss, jumps=False, **settings))


@pytest.mark.parametrize("seed", mostly_slow(range(6), 1))
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_wide_sparse_data_ends_at_the_optimum(loss, seed):
    rows, settings = documents(seed), Settings(loss)
    # A ridge keeps the model in the span of the rows, so the pooled problem can be posed there.
    _, _, basis = np.linalg.svd(rows.X.toarray(), full_matrices=False)
    few = rows.X @ basis.T
    optimum = central.objective(few, rows.y, settings, central.solve(few, rows.y, settings))

    outcome = fit(rows, loss)

    assert outcome.certified and outcome.lower_bound <= optimum * (1 + 1e-7)
    assert central.objective(rows.X, rows.y, settings, outcome.model) <= optimum * (1 + 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "name"),
    [("extrapolation", "w1a-svm"), ("a penalty for each column", "news20-logistic-weak")],
)
def test_a_device_saves_rounds_on_real_data(device, name, shared_data, monkeypatch):
    case = Case.load(shared_data, name)
    usual = case.run("er8_p05", jumps=False)
    factors = Travel.factors
    if device == "extrapolation":
        monkeypatch.setattr(Anderson, "move", lambda *_: Move(np.ones(1)))
    else:
        monkeypatch.setattr(Travel, "factors", lambda t, groups, s: factors(t, 0 * groups, s))

    assert usual.rounds < 0.9 * case.run("er8_p05", jumps=False).rounds


def test_compression_costs_few_rounds_because_it_follows_the_metric(monkeypatch):
    def rounds(compress):
        return fit(documents(0), "logistic", tol=1e-10, compress=compress).rounds

    whole, compressed = rounds(False), rounds(True)
    monkeypatch.setattr(DSADMM, "converted", lambda _, vectors, versions: vectors)

    assert compressed <= 1.1 * whole < rounds(True)


@pytest.mark.parametrize("when", mostly_slow([0.5, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9], 1))
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_a_crash_amid_the_extrapolation_costs_little(loss, when):
    sources = split(documents(1), 5, "even", 0)
    plans = make_plans(sources, RING, Settings(loss, jumps=False))
    calm = run(plans, sources)

    outcome = Network(plans, sources, 0).run([crash(round(10 * when) % 5, when * calm.rounds)])

    assert outcome.certified and outcome.epoch == 2
    assert outcome.objective == pytest.approx(calm.objective, rel=1e-4)
    assert outcome.rounds <= allowed_rounds(calm, RING.facts.sum_rounds)


@pytest.mark.parametrize("loss", mostly_slow(["logistic", "hinge", "quantile"], 1))
def test_the_error_of_a_rough_prox_shrinks_with_the_steps(loss):
    rows, rng = documents(2, rows=400), np.random.default_rng(0)
    rows.X.data[rows.X.indptr[0] : rows.X.indptr[1]] = 0.0  # an empty row
    problem = LocalProblem(Settings(loss), rows, 400, 1.0, RING.facts)
    metric = Diagonal(rng.uniform(0.002, 0.02, 1600))
    exact, rough = (
        DataTerm(problem.rows(), Design(rows.X, False), 400).prox(metric, leeway)
        for leeway in (0.0, 0.1)
    )
    z, errors = np.zeros(1600), []
    for k in range(24):
        z = z + 0.5**k * rng.standard_normal(1600)
        errors.append(np.linalg.norm(rough(z) - exact(z)) / np.linalg.norm(z))

    assert max(errors) > 1e-7  # so it is rough indeed
    assert max(errors) < 0.1 and errors[-1] < 1e-4 * max(errors)


@pytest.mark.parametrize(
    ("settings", "graph", "method"),
    [
        (Settings("logistic"), RING, "ds-admm"),
        (Settings("hinge"), RING, "ds-admm"),
        (Settings("logistic", l1=0.01), RING, "lbfgs"),
        (Settings("logistic"), topology.build("complete", 5), "lbfgs"),
        (Settings("logistic"), topology.build("ring", 30), "lbfgs"),
    ],
)
def test_the_default_method_for_wide_data(settings, graph, method):
    problem = LocalProblem(settings, documents(0, rows=30), 150, 0.2, graph.facts)

    assert first_method(problem, Choices.of(problem)) == method
