from dataclasses import replace

import numpy as np
import pytest

from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import load
from dsadmm.protocol import topology
from dsadmm.protocol.sizes import message_bytes
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from dsadmm.task import Task
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.methods import run_method
from dsadmm_orchestrator.compare.optimum import Optimum, minimise
from dsadmm_orchestrator.compare.trial import OutOfTime, Trial
from tests.baselines.network import make_agents, make_rows, run
from tests.baselines.test_convergence import PAIRS


def no_tick(rounds, error):
    pass


def make_case(settings):
    rows = make_rows(settings)
    shards, graph = split(rows, 5, "sorted", 0), topology.build("ring", 5)
    return Case(rows, shards, graph, settings, minimise(rows, settings))


@pytest.mark.parametrize("settings", PAIRS)
def test_one_stacked_agent_does_what_the_peers_do(settings):
    case = make_case(settings)
    agent = case.baseline(settings, case.survey(settings))
    trial = Trial(case, lambda: agent, {}, no_tick)
    trial.advance(30, 0)
    rounds = trial.curve.rounds[-1]
    apart = run(make_agents(case.shards, case.graph, settings), case.graph, rounds)
    np.testing.assert_allclose(agent.estimate().reshape(-1, 5).T, apart, atol=1e-8)
    assert trial.curve.bytes[-1] == rounds * 10 * message_bytes((1, apart.shape[1]))


def test_scalar_ds_admm_follows_the_papers_trajectory(shared_data, reference):
    path = reference["trajectory"]
    settings = Settings(intercept=False, beta=path["beta"])
    rows, _ = load(shared_data / "a9a", ReadOptions(), Task())
    graph = topology.build(str(shared_data / path["graph"]))
    case = Case(rows, split(rows, 30, "even", 0), graph, settings, Optimum(1.0, 0.0))
    trial = Trial(case, lambda: case.scalar_ds_admm(settings), {}, no_tick)
    trial.advance(200, -1)
    errors = dict(zip(trial.curve.iterations, trial.curve.suboptimality, strict=True))
    for iteration, objective in path["objective"].items():
        assert 1 + errors[int(iteration)] == pytest.approx(objective, rel=1e-11)


@pytest.mark.parametrize("name", ["dp-admm", "pg-extra", "nids", "prox-mudag"])
def test_the_search_beats_the_default_and_ends_inside_its_grid(name):
    case = make_case(Settings(l1=0.05))
    result = run_method(case, name, [1e-3, 1e-7], no_tick)
    settings = replace(case.settings, algorithm=name)
    default = Trial(case, lambda: case.baseline(settings, case.survey(settings)), {}, no_tick)
    default.advance(settings.max_rounds, 1e-7)
    assert result.ended == "reached"
    assert result.cost(1e-7).rounds <= default.curve.cost(1e-7, {}).rounds
    for parameter, tried in result.grid.items():
        best, natural_end = result.parameters[parameter], {"momentum": 0, "mixing_steps": 1}
        assert best < max(tried)
        assert best > min(tried) or best == natural_end.get(parameter)


def test_the_search_comes_close_to_an_exhaustive_one():
    case = make_case(Settings(l1=0.05))
    found = run_method(case, "ds-admm-scalar", [1e-6], no_tick).cost(1e-6).rounds
    for beta in np.geomspace(1e-4, 1e2, 25):
        settings = replace(case.settings, beta=beta)
        trial = Trial(case, lambda s=settings: case.scalar_ds_admm(s), {}, no_tick)
        trial.advance(int(0.8 * found), 1e-6)
        assert trial.curve.cost(1e-6, {}) is None


def test_the_search_leaves_the_plateau_of_weak_penalties(shared_data):
    settings, (rows, _) = (
        Settings(max_rounds=2500),
        load(shared_data / "cpusmall", ReadOptions(), Task()),
    )
    shards, graph = split(rows, 8, "even", 0), topology.build("erdos-renyi:0.5", 8)
    case = Case(rows, shards, graph, settings, minimise(rows, settings))
    coarse, fine = run_method(case, "dp-admm", [1e-2, 1e-3], no_tick).costs
    assert fine.parameters["beta"] > 100 * coarse.parameters["beta"]


@pytest.mark.parametrize(("name", "jumps"), [("ds-admm", True), ("ds-admm-no-jumps", False)])
def test_a_self_tuned_method_pays_for_all_that_a_real_job_sends(name, jumps):
    case, sent = make_case(Settings(l1=0.05, max_rounds=200)), {}

    def observe(nodes):
        sent[nodes[0].rounds] = sum(node.stats.traffic.sent_bytes for node in nodes)

    simulate(case.shards, case.graph, replace(case.settings, tol=0, jumps=jumps), observe=observe)
    cost = run_method(case, name, [1e-4], no_tick).cost(1e-4)
    assert cost.rounds > 2 * cost.iterations
    assert cost.parameters["algorithm"] == ("newton" if jumps else "ds-admm")
    assert cost.bytes == sent[cost.rounds] > cost.iterations * 20 * message_bytes((2, 5))


@pytest.mark.parametrize("name", ["ds-admm-no-jumps", "nids", "tree-lbfgs"])
def test_a_method_that_runs_out_of_time_or_rounds_says_so(name):
    def tick(rounds, error):
        if rounds > 12:
            raise OutOfTime

    case = make_case(Settings(l1=0.05, max_rounds=30))
    late, short = run_method(case, name, [1e-14], tick), run_method(case, name, [1e-14], no_tick)
    assert (late.ended, short.ended) == ("out-of-time", "max-rounds")
    assert 12 < late.spent("rounds") < short.spent("rounds") <= 30
