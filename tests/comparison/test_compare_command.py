import csv
import json

import pytest
from click.testing import CliRunner

from dsadmm_orchestrator.cli import dsadmm
from dsadmm_orchestrator.compare.methods import METHODS


def compare(*arguments, expect=0):
    result = CliRunner().invoke(dsadmm, ["compare", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result


def table(folder):
    with (folder / "comparison.csv").open() as stream:
        return {(row["method"], float(row["tolerance"])): row for row in csv.DictReader(stream)}


@pytest.mark.slow
def test_the_built_in_example(tmp_path):
    result = compare("--peers", 4, "--max-rounds", 300, "--seconds", 0, "--out", tmp_path)
    rows, record = table(tmp_path), json.loads((tmp_path / "comparison.json").read_text())
    assert [method["name"] for method in record["methods"]] == list(METHODS)
    assert len(rows) == len(METHODS) * 5
    ours = rows["ds-admm", 1e-6]
    assert ours["status"] == "reached"
    assert int(ours["bytes"]) == record["methods"][0]["costs"][-1]["bytes"]
    # The example's columns are unscaled, which no step of a gradient method makes up for.
    assert (rows["nids", 1e-6]["status"], rows["nids", 1e-6]["rounds"]) == ("max-rounds", "")
    assert int(rows["tree-newton", 1e-6]["rounds"]) == 2 < int(rows["tree-lbfgs", 1e-2]["rounds"])
    assert "Bytes to reach" in result.stdout and "> 300" in result.stdout
    assert "[7/9] ProxMudag" in result.stderr
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_refusal_is_a_row_and_the_users_method_is_another(tmp_path, shared_data):
    options = ["--loss", "hinge", "--tol", 0.005, "--peers", 3, "--method", "prox-mudag"]
    result = compare(shared_data / "heart_scale", *options, "--beta", 0.01, "--out", tmp_path)
    statuses = {name: row["status"] for (name, tol), row in table(tmp_path).items() if tol == 0.005}
    assert statuses == {"prox-mudag": "refused", "as-given": "reached"}
    assert "can't fit the hinge loss" in result.stdout


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,2\n2,4\n3,6\n", ["--l1", 0], "the optimum is zero"),
        ("1,0\n2,0\n3,0\n", [], "the optimum is zero"),
        ("1,2\n2,4\n3,7\n", ["--peers", 1], "nothing to compare"),
        ("1,2\n2,4\n3,7\n", ["--seconds", "nan"], "--seconds must be"),
    ],
)
def test_what_can_not_be_compared(rows, options, message, tmp_path):
    (tmp_path / "rows.csv").write_text(rows)
    assert message in compare(tmp_path / "rows.csv", *options, "--out", tmp_path, expect=2).stderr
    assert not (tmp_path / "comparison.json").exists()
