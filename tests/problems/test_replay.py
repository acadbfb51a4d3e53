"""A solve that loses a peer at any round ends as a calm one does."""

from dataclasses import replace

import numpy as np
import pytest

from dsadmm.job.plan import SOLVE
from dsadmm.parts.conic import ConicPart
from dsadmm.parts.folder import InMemory
from dsadmm.parts.site import ProblemSite
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, run
from tests.conftest import mostly_slow
from tests.problems.drawn import drawn_parts
from tests.protocol.schedules import Network


def job_of(seed, fault=None, **settings):
    parts = drawn_parts(seed, fault)
    sites = [ProblemSite(f"peer-{i}", ConicPart(*part), InMemory()) for i, part in enumerate(parts)]
    graph = topology.build(("complete", "ring")[seed % 2], len(parts))
    plans = make_plans(sites, graph, Settings(**settings))
    return [replace(plan, job=replace(plan.job, analysis=SOLVE)) for plan in plans], sites


@pytest.mark.parametrize("fault", mostly_slow([None, "infeasible", "unbounded"], 1))
@pytest.mark.parametrize("seed", mostly_slow([2, 1, *range(3, 9)], 1))
def test_a_crash_costs_a_few_sums_and_changes_no_result(seed, fault):
    plans, sites = job_of(seed, fault)
    calm, span = run(plans, sites), plans[0].job.network.facts.sum_rounds
    own = [dict(site.keeper.variables) for site in sites]
    late = range(calm.rounds - 3 * span, calm.rounds - span, 1 + span // 3)

    for turn, number in enumerate([*np.linspace(1, calm.rounds - span, 4), *late]):
        victim = turn % len(sites)
        crash = (
            lambda n, v=victim, at=number: n.nodes[v].rounds >= at,
            lambda n, v=victim: n.crash(v, 10),
        )
        outcome = Network(plans, sites, turn).run([crash])

        assert outcome.status == calm.status and outcome.rounds <= calm.rounds + 4 * span
        assert outcome.objective == (calm.objective and pytest.approx(calm.objective, rel=1e-7))
        for site, expected in zip(sites, own, strict=True):
            for name, value in expected.items():
                assert site.keeper.variables[name] == pytest.approx(value, rel=1e-5)


@pytest.mark.slow
def test_the_journal_does_not_grow_with_the_rounds():
    sizes = []
    for limit in (1500, 4500):
        network = Network(*job_of(0, tol=0, max_rounds=limit), 0)
        assert network.run().status == "max-rounds"
        sizes.append(network.disks[0].most_bytes)

    assert sizes[1] < 1.5 * sizes[0]
