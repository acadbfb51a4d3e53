"""Times that differ by rounding alone are tied in a Cox model, and no others are."""

import numpy as np
import pytest

from tests.analysis.clinic import clinic, figures, fit_clinic

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


@pytest.mark.parametrize("unit", [1e-12, 0.1, 1e9 / 3])
def test_times_worked_out_as_differences_are_tied(unit):
    frame = clinic()
    began = (np.arange(60) * 37.3 + 0.1) * unit
    differences = (began + (frame.time - 1) * unit * 0.7) - began
    assert differences.nunique() > frame.time.nunique()

    result = fit_clinic("cox", frame.assign(time=differences), inference="model")

    expected = fit_clinic("cox", inference="model")
    assert figures(result) == pytest.approx(figures(expected))
    assert result.record["in_sample"] == pytest.approx(expected.record["in_sample"])


def test_one_huge_time_does_not_tie_the_others():
    frame = clinic()
    late, huge = (frame.assign(time=frame.time.where(frame.index > 0, t)) for t in (99, 1e15))

    result = fit_clinic("cox", huge, inference="model")

    assert figures(result) == pytest.approx(figures(fit_clinic("cox", late, inference="model")))
