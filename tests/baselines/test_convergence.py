"""With its default step, each baseline reaches the centralized optimum."""

from dataclasses import replace

import numpy as np
import pytest

from dsadmm.algorithms.baselines import BASELINES
from dsadmm.data.sites.partition import split
from dsadmm.errors import InputError
from dsadmm.job.outcome import Status
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from dsadmm_orchestrator.compare.optimum import Objective, minimise
from tests.baselines.network import make_agents, make_rows, run
from tests.conftest import mostly_slow
from tests.processes import dsadmm, results

PROBLEMS = {
    "lasso": Settings(l1=0.05),
    "logistic": Settings(loss="logistic", l1=0.01, l2=0.02),
    "huber": Settings(loss="huber", l2_norm=0.05, intercept=False),
    "svm": Settings(loss="hinge", l2=0.1),
    "quantile": Settings(loss="quantile", quantile=0.8, l2=0.1),
}
PAIRS = [
    pytest.param(replace(settings, algorithm=algorithm), id=f"{algorithm}-{name}")
    for algorithm in BASELINES
    for name, settings in PROBLEMS.items()
    if algorithm != "prox-mudag" or name not in ("svm", "quantile")
]


def assert_all_reach_the_optimum(agents, graph, rows, settings):
    objective, optimum = Objective(rows, settings), minimise(rows, settings).objective
    for _ in range(100):
        error = max(map(objective, run(agents, graph, 50))) / optimum - 1
        if error < 1e-7:
            return
    pytest.fail(f"the worst peer is still {error:.1e} from the optimum")


@pytest.mark.parametrize("settings", PAIRS)
@pytest.mark.slow
def test_on_sorted_rows_with_an_empty_peer_and_uneven_shares(settings):
    rows, graph = make_rows(settings), topology.build("ring", 5)
    shards = [*split(rows, 4, "sorted", 0), Shard(rows.X[:0], rows.y[:0])]
    agents = make_agents(shards, graph, settings, shares=[0.5, 0.0, 0.1, 0.1, 0.3])
    assert_all_reach_the_optimum(agents, graph, rows, settings)


@pytest.mark.parametrize("algorithm", BASELINES)
@pytest.mark.parametrize(("spec", "peers"), [("complete", 1), ("star", 12), ("ring", 16)])
def test_on_any_graph(algorithm, spec, peers):
    settings = replace(PROBLEMS["lasso"], algorithm=algorithm)
    rows, graph = make_rows(settings), topology.build(spec, peers)
    agents = make_agents(split(rows, peers, "sorted", 0), graph, settings)
    assert_all_reach_the_optimum(agents, graph, rows, settings)


@pytest.mark.parametrize("algorithm", mostly_slow(list(BASELINES), 1))
def test_the_peers_stop_by_themselves_and_grpc_agrees(algorithm, tmp_path):
    settings = replace(PROBLEMS["lasso"], algorithm=algorithm)
    rows = make_rows(settings)
    outcome = simulate(split(rows, 3, "even", 0), topology.build("star", 3), settings)
    assert outcome.status is Status.CONVERGED
    assert outcome.objective == pytest.approx(minimise(rows, settings).objective, rel=1e-6)

    np.savetxt(tmp_path / "rows.csv", np.column_stack([rows.X, rows.y]), delimiter=",")
    options = ["--peers", 3, "--topology", "star", "--l1", 0.05, "--algorithm", algorithm]
    dsadmm("run", tmp_path / "rows.csv", *options, "--out", tmp_path)
    record, model = results(tmp_path)
    assert record["rounds"] == outcome.rounds
    assert model["coef"] == pytest.approx(outcome.model[:-1], abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "prox-mudag", "loss": "hinge"}, "ProxMudag can't fit the hinge loss"),
        ({"algorithm": "prox-mudag", "loss": "quantile"}, "ProxMudag can't fit the quantile"),
        ({"algorithm": "nids", "loss": "hinge", "l1": 0.1}, "NIDS .* hinge loss with --l1"),
        ({"algorithm": "pg-extra", "loss": "quantile", "l2_norm": 1}, "PG-EXTRA .* --l2-norm"),
        ({"algorithm": "dp-admm", "step": 1}, "--step does not apply to DP-ADMM"),
        ({"algorithm": "nids", "beta": 1}, "--beta does not apply to NIDS, which takes --step"),
        ({"algorithm": "pg-extra", "mixing_steps": 2}, "--mixing-steps does not apply"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        BASELINES[options["algorithm"]].check(Settings(**options))


def test_a_step_that_is_too_long_is_reported_as_divergence():
    settings = Settings(algorithm="nids", step=1e3)
    shards = split(make_rows(settings), 3, "even", 0)
    assert simulate(shards, topology.build("ring", 3), settings).status is Status.DIVERGED
