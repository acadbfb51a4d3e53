"""docs/guides/analysis.md, word for word but for the download."""

import pandas as pd
import pytest

from tests.guides import commands, output_of, shown_lines
from tests.processes import results

PAGE = "guides/analysis.md"


@pytest.mark.slow
def test_the_page_runs_and_prints_what_it_shows(shared_data, tmp_path):
    (tmp_path / "winequality-red.csv").symlink_to(shared_data / "winequality-red.csv")

    output = output_of(commands(PAGE), tmp_path)

    shown = shown_lines(PAGE)
    assert len(shown) > 10
    assert [line for line in shown if line not in output] == []
    assert results(tmp_path / "first")[0]["certified"]
    assert len(pd.read_csv(tmp_path / "predictions.csv")) == 400
    assert "test.csv" in (tmp_path / "lasso/report.html").read_text()
