"""The paper's benchmark, on a case small enough for CI."""

import pytest
from click.testing import CliRunner

from benchmarks.paper import experiments
from benchmarks.paper.__main__ import main
from dsadmm.protocol import topology
from dsadmm.settings import Settings


def test_the_generated_graphs_are_those_of_the_test_data(shared_data):
    for name in ("30-p05", "30-p02", "100-p05", "100-p02"):
        kept = topology.build(str(shared_data / "graphs" / f"er{name.replace('-', '_')}.edges"))
        assert experiments.EXPERIMENTS[f"lasso-{name}"].graph().edges == kept.edges


@pytest.mark.slow
def test_it_resumes_and_refreshes_one_method(shared_data, tmp_path, monkeypatch):
    task = experiments.Task("a1a", Settings(intercept=False, max_rounds=40), (1e-2,), 1e-2)
    small = experiments.Experiment("Small", task, 3, None, variants=(("r", 0.01),))
    monkeypatch.setitem(experiments.EXPERIMENTS, "lasso-ring-50", small)

    def runs_made(*options):
        arguments = [str(shared_data), "--out", str(tmp_path), "--case", "lasso-ring-50", *options]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stderr.count("done in"), (tmp_path / "results.md").read_text()

    count, text = runs_made()
    assert count == len(experiments.METHODS) + 1 + len(experiments.BETA_FACTORS)
    assert "| Small | 1e-2 |" in text and (tmp_path / "all-cases.png").exists()
    assert runs_made("--refresh", "ds-admm") == (1, text)


def test_missing_data_points_to_the_download(tmp_path):
    result = CliRunner().invoke(main, [str(tmp_path), "--out", str(tmp_path / "out")])
    assert result.exit_code == 1 and "benchmarks.download" in result.output
