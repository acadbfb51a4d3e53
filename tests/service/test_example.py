"""The built-in example, and what a summary says of the method that found a model."""

import re

import numpy as np
import pytest

from dsadmm import Model, fit
from dsadmm_orchestrator.display import summary
from dsadmm_orchestrator.jobs.example import example
from dsadmm_orchestrator.jobs.fleet import Fleet
from tests.conftest import ROOT
from tests.processes import dsadmm, in_process, results
from tests.protocol.problems import problem


def simulated(out, *options):
    said = in_process("run", "--backend", "simulated", "--out", out, *options)
    return said, results(out)[0]


@pytest.mark.parametrize("peers", [3, 8, 12])
def test_ds_admm_solves_it_alone_on_a_graph_that_is_not_complete(peers, tmp_path):
    _, record = simulated(tmp_path, "--peers", peers)

    assert record["certified"] and record["iterations"] >= 5
    assert (record["chosen"]["algorithm"], record["chosen"]["jumps"]) == ("ds-admm", 0)
    assert len(record["graph"]["edges"]) < peers * (peers - 1) / 2
    assert record["data"]["target"] == "power"
    model, (X, y) = Model.load(tmp_path), example(classify=False)
    assert model.encoding.feature_names[0] == "temperature_1"
    assert np.corrcoef(model.predict(X), y)[0, 1] > 0.9


def test_the_readme_shows_what_it_prints(tmp_path):
    said, _ = simulated(tmp_path)
    shown = re.findall(
        r"^(?:status|method|rounds|bytes|data|target) .*$", (ROOT / "README.md").read_text(), re.M
    )
    assert len(shown) >= 4 and set(shown) <= set(said.splitlines())


def test_options_that_are_typed_hold(tmp_path):
    said, record = simulated(tmp_path, "--jumps", "--topology", "expander")

    assert record["chosen"]["algorithm"] == "newton" and len(record["graph"]["edges"]) == 28
    assert "method     newton\n" in said and "(u,a)" not in said


def test_the_summary_counts_the_rounds_that_real_peers_sent(peers, tmp_path):
    said = dsadmm("submit", *peers.flags, "--out", tmp_path)

    assert "4 edges (grid)" in said.stderr
    counted, neighbours = peers[0].metrics(), 2
    ua, vb = (counted["dsadmm_sent_messages_total", kind] / neighbours for kind in ("ua", "vb"))
    assert ua >= 10 and f"in {ua:.0f} (u,a) and {vb:.0f} (v,b) rounds" in said.stdout


def test_only_the_example_can_be_slowed(peers, table, tmp_path):
    delays = []
    for data in ("--example", table[0]):
        in_process("submit", data, *peers.flags, "--example-link-delay", 0.001, "--out", tmp_path)
        with Fleet([peers[0].address]) as fleet:
            delays.append(fleet.find_job()[0].link_delay)
    assert delays == [0.001, 0]
    endless = in_process("submit", *peers.flags, "--example-link-delay", 99, "--detach", expect=2)
    assert "link delay" in endless


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({}, "newton"),
        ({"loss": "logistic"}, "newton"),
        ({"loss": "hinge"}, "newton"),
        ({"loss": "logistic", "tol": 0, "max_rounds": 200}, "newton"),
        ({"loss": "logistic", "inference": "model"}, "newton"),
        ({"loss": "logistic", "metric": "diagonal"}, "lbfgs"),
        ({"loss": "hinge", "metric": "diagonal"}, "ds-admm"),
        ({"loss": "logistic", "jumps": False}, "ds-admm"),
        ({"beta": 0.1}, "ds-admm"),
        ({"algorithm": "nids"}, "nids"),
    ],
)
def test_the_record_names_the_method_that_found_the_model(settings, method):
    X, y = problem(0, "logistic" if "loss" in settings else "squared")
    record = fit(X, y, peers=6, topology="ring", **settings).record

    assert record["chosen"]["algorithm"] == method
    assert f"method     {method}" in summary(record)


@pytest.mark.parametrize("jumps", [True, False])
def test_a_job_with_no_tolerance_is_not_called_uncertified(jumps):
    record = fit(*problem(0), peers=3, tol=0, max_rounds=60, jumps=jumps).record

    assert "not certified" not in summary(record)
    assert ("proved within" in summary(record)) == (record["lower_bound"] is not None)
