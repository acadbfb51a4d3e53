"""The benchmarks make their own cases, optima and graphs. They must be those of the test data."""

import importlib

import pytest
from click.testing import CliRunner

from benchmarks import graphs
from benchmarks.cases import CASES, Case
from dsadmm.protocol import topology


def test_every_reference_case_on_one_file_is_defined(shared_data, reference):
    entries = reference["cases"].items()
    assert set(CASES) == {name for name, case in entries if (shared_data / case["data"]).is_file()}


@pytest.mark.parametrize("name", CASES)
def test_a_case_has_the_reference_optimum(name, shared_data, reference):
    case, expected = Case.load(shared_data, name), reference["cases"][name]

    assert case.path.name == expected["data"]
    assert (case.settings.loss, case.settings.intercept) == (
        expected["loss"],
        expected["intercept"],
    )
    assert case.optimum == pytest.approx(expected["optimum"], rel=1e-10)


@pytest.mark.slow
def test_the_long_case_has_its_known_optimum(shared_data):
    case = Case.load(shared_data, "news20-logistic-weak")
    assert case.optimum == pytest.approx(0.0809054877, abs=1e-10)


@pytest.mark.parametrize("name", graphs.RANDOM)
def test_a_random_graph_is_that_of_the_test_data(name, shared_data):
    kept = topology.build(str(shared_data / "graphs" / f"{name}.edges"))

    assert graphs.named_graph(name).placements == kept.placements
    with graphs.edge_file(name) as path:
        assert topology.build(str(path)).network == kept.network


@pytest.mark.parametrize(
    "name", ["faults", "reading", "round_cost", "rounds", "scaling", "start_up", "versus_dask_glm"]
)
def test_a_benchmark_without_its_data_points_to_the_download(name, tmp_path):
    main = importlib.import_module(f"benchmarks.{name}").main
    result = CliRunner().invoke(main, [str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1 and f"benchmarks.download {tmp_path}" in result.output
