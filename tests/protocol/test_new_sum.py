"""The example in docs/internals/architecture.md, run as it is printed."""

from dsadmm.protocol import topology
from dsadmm.protocol.epoch import Epoch
from dsadmm.protocol.simulator import simulate
from dsadmm.settings import Settings
from tests.deploy.pages import blocks
from tests.protocol.problems import problem, shards


def test_a_new_kind_of_sum_needs_no_change_to_the_solver(monkeypatch):
    names, answers, set_up = {}, [], Epoch._set_up
    exec(blocks("internals/architecture.md", "python")[0], names)

    def with_the_new_stage(epoch, local):
        answers.append((yield from epoch._run_stage(names["target_range"](local))))
        return (yield from set_up(epoch, local))

    monkeypatch.setattr(Epoch, "_set_up", with_the_new_stage)
    X, y = problem(0)
    outcome = simulate(shards(X, y, 5), topology.build("ring", 5), Settings())

    assert outcome.certified
    assert answers == [y.max() - y.min()] * 5
