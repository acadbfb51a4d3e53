"""A large dense shard is centred without a copy, and that changes no result."""

from functools import partial

import numpy as np
import pytest
from scipy.sparse import random_array

from dsadmm import fit
from dsadmm.linalg import centred_view
from dsadmm.linalg.centred_view import CentredView, design_of

close = partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("centred", [False, True])
def test_a_view_acts_as_its_matrix(centred):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50_000, 45)) + 1
    centre = X.mean(axis=0) + 0.1 if centred else None
    design = design_of(X, True, centre)
    A = np.c_[X - centre if centred else X, np.ones(len(X))]
    x, r = rng.random((46, 3)), rng.random((len(X), 3))
    assert isinstance(design, CentredView)
    for columns in (0, slice(None)):
        close(design.times(x[:, columns]), A @ x[:, columns])
        close(design.transposed_times(r[:, columns]), A.T @ r[:, columns])
    close(design.gram(), A.T @ A)
    close(design.gram_of(np.arange(46), r[:, 0]), A.T * r[:, 0] @ A)
    close(design.gram_diagonal(r[:, 0]), r[:, 0] @ A**2)
    close(design.subset(np.arange(5)).dense(), A[:5])
    assert "_matrix" not in vars(design), "none of these needs the copy"
    mixture = random_array((3, len(X)), density=0.01, rng=rng, format="csr")
    close(design.combined(mixture), mixture @ A)
    close(design.kernel_diagonal(x[:, 0]), A**2 @ x[:, 0])
    close(design.columns(np.array([3, 45])).dense(), A[:, [3, 45]])


def test_a_wide_shard_gets_no_view():
    assert not isinstance(design_of(np.ones((45, 50_000)), True, None), CentredView)


@pytest.mark.parametrize("outlier", [0, 1e12])
def test_a_column_far_from_zero_loses_no_digits(outlier):
    rng = np.random.default_rng(0)
    X, centre = rng.standard_normal((50_000, 45)), np.eye(45)[0] * 1e9
    X += centre
    X[0, 0] += outlier
    x = rng.random(46)
    close(design_of(X, True, centre).times(x), (X - centre) @ x[:-1] + x[-1])


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "squared", "l1": 0.05},
        {"loss": "logistic", "standardize": True},
        {"loss": "hinge"},
        {"loss": "multinomial"},
    ],
    ids=lambda settings: settings["loss"],
)
def test_a_fit_is_the_same_as_with_a_copy(settings, monkeypatch):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((600, 5)) + 2) * [1, 10, 0.1, 1, 100]
    y = (X[:, 0] + rng.standard_normal(600) > 2).astype(int)
    y += (settings["loss"] == "multinomial") * (X[:, 3] > 2)
    copied, views = fit(X, y, peers=3, **settings), []
    monkeypatch.setattr(centred_view, "_LARGE_CELLS", 0)
    monkeypatch.setattr(centred_view, "CentredView", lambda *a: views.append(a) or CentredView(*a))
    viewed = fit(X, y, peers=3, **settings)
    assert len(views) >= 3 and viewed.record["certified"]
    assert viewed.objective == pytest.approx(copied.objective, rel=1e-6)
    np.testing.assert_allclose(viewed.model.coef, copied.model.coef, atol=1e-4)
