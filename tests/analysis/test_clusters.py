"""Clustered errors are R's, and a cluster stays whole at a peer and in a fold."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

from dsadmm import InputError, Model, fit
from dsadmm.data.sites.partition import PARTITIONS, seeded_folds, split
from dsadmm.linalg.arrays import Shard
from tests.analysis.clinic import MODELS, clinic, codes, figures, fit_clinic
from tests.analysis.glms import column
from tests.processes import in_process, results

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

# `figures` in R with weights = w: from vcovCL(cluster = patient, type = "HC0", cadjust = FALSE),
# or from coxph's cluster = patient.
CLUSTERED = {
    "squared": (0.9234528, 0.1462148, 3.613639),
    "gamma": (0.2425842, 0.03764297, 3.391535),
    "poisson": (0.1931514, 0.1458239, 2.679272),
    "logistic": (0.7053091, 0.2749453, 15.37962),
    "cox": (1.369193, 0.2266133, 20.40448),
}


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("loss", CLUSTERED)
def test_clustered_errors_are_those_of_r(loss, partition):
    shuffled = clinic().sample(frac=1, random_state=0)

    result = fit_clinic(
        loss, shuffled, weights="w", cluster="patient", inference="robust", partition=partition
    )

    assert figures(result) == pytest.approx(CLUSTERED[loss], rel=1e-4)
    assert result.record["inference"]["clusters"] == 15 and "few-clusters" in codes(result)


def test_a_softmax_has_clustered_errors():
    frame = clinic()
    expected = sm.MNLogit(frame.copies, sm.add_constant(frame[["x", "amount"]])).fit(disp=0)
    scores = pd.DataFrame(expected.model.score_obs(expected.params.to_numpy().ravel("F")))
    influence = scores.groupby(frame.patient).sum().to_numpy() @ np.asarray(expected.cov_params())

    result = fit_clinic("multinomial", columns="x,amount", cluster="patient", inference="robust")

    np.testing.assert_allclose(result.covariance, influence.T @ influence, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("loss", MODELS)
def test_the_copies_of_a_row_are_in_its_cluster(loss):
    frame = clinic()
    options = {"cluster": "patient", "inference": "robust"}
    repeated = fit_clinic(loss, frame.loc[frame.index.repeat(frame["size"])], **options)

    result = fit_clinic(loss, weights="size", **options)

    np.testing.assert_allclose(result.covariance, repeated.covariance, rtol=1e-3, atol=1e-7)


def test_many_sparse_rows_in_clusters_of_one_have_the_robust_errors():
    rng = np.random.default_rng(0)
    X = sparse.random_array((6000, 60), density=0.03, rng=rng, format="csr")
    y = rng.poisson(2, 6000)
    options = {"loss": "poisson", "inference": "robust", "peers": 1}

    result = fit(X, y, cluster=rng.permutation(6000), **options)

    np.testing.assert_allclose(result.covariance, fit(X, y, **options).covariance, atol=1e-10)
    assert "few-clusters" not in codes(result)


@pytest.mark.parametrize(
    "ids",
    [
        [str(10**18 + number) for number in range(15)],
        ["1", "01", "001", "1e0", "10", "1E1", "ab", "AB", "Ab", *"cdefgh"],
    ],
    ids=["long", "alike"],
)
def test_ids_that_look_alike_are_different_clusters(ids, tmp_path):
    frame = clinic().assign(patient=lambda f: np.array(ids)[f.patient])
    frame[["patient", "x", "arm", "w", "amount"]].to_csv(tmp_path / "rows.csv", index=False)
    options = ["--weights", "w", "--cluster", "patient", "--inference", "model"]

    shown = in_process(
        "run", tmp_path / "rows.csv", *options, "--backend", "simulated", "--out", tmp_path
    )

    run = results(tmp_path)[0]
    assert run["inference"]["terms"][1]["std_error"] == pytest.approx(CLUSTERED["squared"][1], 1e-5)
    assert "robust standard errors for 15 clusters" in shown and "allows no others" in shown
    assert len(Model.load(tmp_path).predict(frame[["x", "arm"]])) == 60


def test_a_row_with_no_cluster_is_dropped():
    frame = clinic().assign(patient=lambda f: f.patient.astype(str))
    frame.loc[:2, "patient"] = ["", ".", "-"]

    result = fit_clinic("squared", frame, cluster="patient", inference="robust")

    assert result.record["data"]["rows"] == 57 and "rows-without-role" in codes(result)
    assert result.record["inference"]["clusters"] == 15


def test_strata_that_share_a_cluster_go_to_one_peer():
    frame = clinic().assign(patient=lambda f: np.where(f.ward < 2, f.index % 10, f.index))
    options = {"frame": frame, "cluster": "patient", "inference": "robust"}

    result = fit_clinic("cox", **options)

    assert sorted(peer["rows"] for peer in result.record["peers"]) == [0, 20, 40]
    assert figures(result) == pytest.approx(figures(fit_clinic("cox", peers=1, **options)))


def test_whole_clusters_are_dealt_in_the_order_of_the_partition():
    y = np.array([5.0, 1, 6, 2, 3, 4])
    shard = Shard(y[:, None], y, clusters=np.array([0.0, 2, 0, 2, 1, 1]))

    assert [own.y.tolist() for own in split(shard, 3, "even", 0)] == [[5, 6], [1, 2], [3, 4]]
    assert [own.y.tolist() for own in split(shard, 3, "sorted", 0)] == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("seed", range(5))
def test_drawn_folds_keep_clusters_whole_and_spread_a_rare_class(seed):
    clusters = np.random.default_rng(seed).integers(40, size=120).astype(float)
    is_rare = np.isin(np.arange(120), np.unique(clusters, return_index=True)[1][:5])

    folds = seeded_folds(1.0 * is_rare, 5, [seed], 3, clusters)

    assert (pd.Series(folds).groupby(clusters).nunique() == 1).all()
    assert sorted(folds[is_rare]) == [0, 1, 2, 3, 4]


def test_cross_validation_does_not_learn_from_a_rows_twin():
    rng = np.random.default_rng(0)
    twins = np.arange(60) // 2
    X, y = rng.standard_normal((30, 40))[twins], rng.standard_normal(30)[twins]

    def held_out_loss(**options):
        result = fit(X, y, cv=5, l1_ratio=0, lambdas=[0.01], peers=2, **options)
        return result.record["cv"]["path"][0]["mean"]

    assert held_out_loss(cluster=twins) > max(y.var() / 2, 2 * held_out_loss())


def test_too_few_clusters_leave_cells_empty():
    frame = clinic().assign(all="one", half=lambda f: f.ward > 0)

    two = fit_clinic("squared", frame, cluster="half", inference="robust")
    one = fit_clinic("squared", frame, cluster="all", inference="robust")

    assert figures(two)[1] > 0 and figures(two)[2] is None
    assert np.isnan(column(one, "std_error")).all() and "no-standard-errors" in codes(one)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_an_estimate_that_rests_on_single_clusters_has_no_error(loss):
    # Arms a and b are one cluster each, and arm c has a cluster for each patient.
    frame = clinic()
    frame["home"] = frame.arm.where(frame.arm != "c", frame.patient.astype(str))

    result = fit_clinic(loss, frame, columns=["arm"], cluster="home", inference="robust")

    has_error = {row["term"]: row["std_error"] is not None for row in result.coefficients}
    assert has_error == {"(intercept)": False, "arm=b": False, "arm=c": True}
    assert "no-standard-errors" in codes(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--cluster .* needs --inference robust or --cv"),
        ({"fold_column": "copies"}, "row 2, column 'copies' puts the row in another fold"),
    ],
)
def test_clusters_that_can_not_be_used_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_clinic("squared", cluster="patient", **options)
