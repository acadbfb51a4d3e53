"""Formulas and filters on real peers, whose own files each lack some levels."""

import json
import random

import grpc
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm

from dsadmm import InputError, fit
from dsadmm.data import ReadOptions
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.formula.tree import MAX_DEPTH
from dsadmm.wire.generated import control_pb2 as pb
from dsadmm.wire.generated.control_pb2_grpc import ControlStub
from dsadmm_orchestrator.jobs.client import _METADATA
from tests.conftest import mostly_slow
from tests.formula.drawn import drawn_formula
from tests.processes import Peers, in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


def rows_of(site):
    """Each site lacks one level of `a` and one of `k`, and the first site lacks the first."""
    rng, rows = np.random.default_rng(site), 500
    frame = pd.DataFrame(
        {
            "a": rng.choice(np.delete(["high", "low", "mid"], site), rows),
            "b": rng.choice(["no", "yes"] if site else ["yes"], rows).astype(object) + "t",
            "k": rng.choice(np.delete([1, 2, 5, 10], site), rows),
            **{name: rng.uniform(-1, 1, rows).round(4) for name in "xvw"},
            **{name: rng.uniform(0.5, 3, rows).round(4) for name in "zu"},
        }
    )
    frame["y"] = frame.x * (frame.a == "low") + np.log(frame.z) + rng.normal(size=rows)
    return frame.assign(count=rng.poisson(np.exp(1 + frame.x / 2)))


POOLED = pd.concat(map(rows_of, range(3)), ignore_index=True)


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for site in range(3):
        rows_of(site).to_csv(folder / f"{site}.csv", index=False)
    with Peers(folder, 3, lambda site: ("--data", folder / f"{site}.csv")) as started:
        yield started


def fit_at(peers, **options):
    return fit(peers=[peer.address for peer in peers], inference="model", **options)


@pytest.mark.parametrize("seed", mostly_slow(range(150), 20))
def test_a_random_formula_has_the_column_space_and_the_fit_of_patsy(peers, seed):
    ours, theirs = drawn_formula(random.Random(seed))
    loss, target, family = [
        ("squared", "y", sm.families.Gaussian()),
        ("poisson", "count", sm.families.Poisson()),
    ][seed % 2]
    design = np.asarray(patsy.dmatrix(theirs, POOLED))
    # Some combinations of levels are at no site, so the reference is fitted on a basis.
    left, singular, _ = np.linalg.svd(design, full_matrices=False)
    basis = left[:, singular > 1e-9 * singular[0]]
    expected = sm.GLM(POOLED[target], basis, family).fit(tol=1e-12)

    result = fit_at(peers, formula=f"{target} ~ {ours}", loss=loss)

    X = encode_new(POOLED, result.model.encoding, ReadOptions()).X
    X = X if isinstance(X, np.ndarray) else X.toarray()
    if result.record["settings"]["intercept"]:
        X = np.c_[np.ones(len(X)), X]
    assert np.linalg.matrix_rank(X) == basis.shape[1], ours
    assert np.abs(X - basis @ (basis.T @ X)).max() < 1e-8, ours
    assert result.model.predict(POOLED) == pytest.approx(expected.mu, abs=1e-4), ours
    assert result.record["inference"]["deviance"] == pytest.approx(expected.deviance, rel=1e-8)
    assert result.record["inference"]["residual_df"] == expected.df_resid


def test_a_filter_may_leave_a_site_no_row(peers):
    kept = POOLED[(POOLED.b == "not") & (POOLED.x > -0.5)]

    result = fit_at(peers, formula="y ~ a + log(z)", where="b == 'not' & x > -0.5")

    expected = sm.OLS.from_formula("y ~ a + np.log(z)", kept).fit()
    assert [row["std_error"] for row in result.coefficients] == pytest.approx(list(expected.bse))
    used = [rows for rows, _ in result.model.encoding.sites.values()]
    assert used[0] == 0 and sum(used) == len(kept)


def test_sites_fit_and_evaluate_an_intercept_alone(peers, tmp_path):
    result = fit_at(peers, formula="y ~ 1")
    result.save(tmp_path)

    in_process("evaluate", tmp_path, *peers.flags, "--out", tmp_path)

    (row,) = result.coefficients
    assert (row["estimate"], row["std_error"]) == pytest.approx((POOLED.y.mean(), POOLED.y.sem()))
    overall = json.loads((tmp_path / "evaluation.json").read_text())["overall"]
    assert overall["rmse"] == pytest.approx(POOLED.y.std(ddof=0))


def test_describe_shows_the_variables_of_the_filtered_rows(peers):
    shown = in_process("describe", *peers.flags, "--formula", "y ~ log(z)", "--where", "x > 0")

    for site in range(3):
        own = rows_of(site).query("x > 0")
        assert f"{len(own)} rows" in shown and f"{np.log(own.z).mean():.4g} ±" in shown
    assert "\nlog(z) " in shown and "\ny " in shown and "\nx " not in shown


def test_sites_evaluate_a_model_with_its_terms(peers, tmp_path):
    formula = "sqrt(count) ~ ns(x, knots = 0, Boundary.knots = c(-1, 1)) + log(z):factor(k)"
    result = fit_at(peers, formula=f"{formula} + offset(w/10)")
    result.save(tmp_path)

    in_process("evaluate", tmp_path, *peers.flags, "--where", "a != 'mid'", "--out", tmp_path)

    errors = (np.sqrt(POOLED["count"]) - result.model.predict(POOLED))[POOLED.a != "mid"]
    overall = json.loads((tmp_path / "evaluation.json").read_text())["overall"]
    assert overall["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    asked = json.loads((peers[0].state / "audit.jsonl").read_text().splitlines()[-1])["request"]
    assert asked["where"] == 'a != "mid"'


def test_a_site_counts_the_rows_outside_a_domain_and_names_none(peers):
    counts = "|".join(str((rows_of(site).x <= 0).sum()) for site in range(3))

    with pytest.raises(InputError, match=rf"site-.: 'log\(x\)' has no value in ({counts}) rows"):
        fit_at(peers, formula="y ~ log(x)")


def nested(depth):
    tree = {"column": "x"}
    for _ in range(depth):
        tree = {"call": "abs", "arguments": [tree]}
    return tree


@pytest.mark.parametrize(
    ("where", "problem"),
    [
        (nested(MAX_DEPTH), "nested too deeply"),
        ({"call": "eval", "arguments": [{"column": "x"}]}, "'eval' is an unknown operation"),
        ({"call": "&", "arguments": [{"column": "x"}] * 5000}, "has over 2,000 parts"),
        ("x > 0", "A peer parses no text"),
    ],
    ids=["deep", "unknown", "large", "text"],
)
def test_a_peer_refuses_a_tree_that_it_should_not_compute(peers, where, problem):
    request = pb.DescribeRequest(read_options_json=json.dumps({"where": where}), name="site-0")

    with (
        grpc.insecure_channel(peers[0].address) as channel,
        pytest.raises(grpc.RpcError, match=problem) as refusal,
    ):
        list(ControlStub(channel).Describe(request, metadata=_METADATA, timeout=60))

    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
