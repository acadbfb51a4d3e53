"""Sites with the same rows are named, and sites with other rows are not."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.duplicates import duplicate_notices
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.data.sites.survey import Survey, survey
from dsadmm.settings import Settings

POLICY = Restrictions(min_rows=3)
FORMATS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(
        path, index=False, sep="\t", decimal=",", float_format="%.6g"
    ),
    "parquet": lambda frame, path: frame.astype({"age": "float32"}).to_parquet(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "npz": lambda frame, path: np.savez(path, X=frame[["age", "dose"]], y=frame["y"]),
    "svm": lambda frame, path: dump_svmlight_file(frame[["age", "dose"]], frame["y"], str(path)),
}


def patients(seed, rows=60):
    rng = np.random.default_rng(seed)
    columns = {"age": rng.normal(60, 9, rows), "dose": rng.normal(0, 1, rows)}
    return pd.DataFrame(
        columns | {"ward": rng.choice(["east", "west"], rows), "y": np.arange(rows) % 2}
    )


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def standardised(frame):
    numbers = frame[["age", "dose"]]
    return ((numbers - numbers.mean()) / numbers.std()).assign(y=frame["y"])


def named(folder, files, policy=None):
    """What a job and `describe` say of the sites A, B, C, which hold these frames and formats."""
    task, options, summaries, profiles = task_for(Settings("logistic")), ReadOptions(), [], []
    for name, (frame, kind) in zip("ABCDEFGH", files, strict=False):
        path = folder / f"{name}.{kind}"
        FORMATS[kind](frame, path)
        summaries.append(Site(path, options, task, name, policy).summary())
        profiles.append(Survey.from_text(survey(path, options, name, policy).to_text()).profile)
    encoding = agree(functools.reduce(merge_summaries, summaries), options, task)[0]
    return [
        [notice.partition(" seem")[0] for notice in notices if notice.code == "duplicate-sites"]
        for notices in (encoding.notices, duplicate_notices(profiles))
    ]


@pytest.mark.parametrize(
    "kinds",
    [("csv", kind) for kind in ("csv", "tsv", "parquet", "dta")] + [("npz",) * 2, ("svm",) * 2],
)
def test_a_shuffled_copy_is_found_in_any_format(tmp_path, kinds):
    files = [(patients(0), kinds[0]), (patients(1), kinds[0]), (shuffled(patients(0)), kinds[1])]
    assert named(tmp_path, files) == [["peers A and C"]] * 2


def test_each_group_is_named_whatever_the_order_and_case_of_the_columns(tmp_path):
    turned = patients(0)[["ward", "dose", "age", "y"]].rename(columns=str.upper)
    frames = [patients(0), patients(1), turned, patients(1), patients(0)]
    expected = ["peers A, C and E", "peers B and D"]
    assert named(tmp_path, [(frame, "csv") for frame in frames]) == [expected] * 2


@pytest.mark.parametrize(("rows", "policy"), [(6, None), (60, POLICY)])
def test_a_copy_is_found_where_covariances_stay_at_home(tmp_path, rows, policy):
    files = [(patients(0, rows), "csv"), (shuffled(patients(0, rows)), "csv")]
    assert named(tmp_path, files, policy) == [["peers A and B"]] * 2


@pytest.mark.parametrize("kind", ["csv", "npz", "svm"])
@pytest.mark.parametrize("policy", [None, POLICY])
def test_sites_that_each_standardised_their_own_rows_are_not_named(tmp_path, kind, policy):
    files = [(standardised(patients(seed)), kind) for seed in range(4)]
    assert named(tmp_path, files, policy) == [[], []]


@pytest.mark.parametrize("kind", ["csv", "npz", "svm"])
def test_the_same_columns_paired_in_other_ways_are_not_named(tmp_path, kind):
    frame = patients(0)
    others = [frame.assign(**{name: shuffled(frame)[name].to_numpy()}) for name in ("y", "dose")]
    assert named(tmp_path, [(each, kind) for each in (frame, *others)]) == [[], []]


def test_empty_sites_are_not_named(tmp_path):
    files = [(patients(0), "csv"), (patients(0, 0), "csv"), (patients(0, 0), "csv")]
    assert named(tmp_path, files) == [[], []]


@pytest.mark.parametrize(
    ("rows", "kind", "policy", "settings", "sent"),
    [
        (60, "csv", None, {}, [3, 3]),
        (9, "csv", None, {}, [3, 0]),
        (9, "npz", None, {}, [0, 0]),
        (60, "csv", Restrictions(covariances=False), {}, [3, 0]),
        (60, "npz", POLICY, {}, [3, 0]),
        (60, "csv", None, {"metric": "diagonal"}, [3, 0]),
        (60, "csv", None, {"beta": 1.0}, [3, 0]),
    ],
)
def test_which_figures_of_the_blends_leave_a_site(tmp_path, rows, kind, policy, settings, sent):
    path = tmp_path / f"rows.{kind}"
    FORMATS[kind](patients(0, rows), path)
    site = Site(path, ReadOptions(), task_for(Settings(**settings)), "A", policy)

    assert list(map(len, json.loads(site.summary())["profiles"][0]["blends"])) == sent
    if policy:
        assert not any(survey(path, ReadOptions(), "A", policy).profile.blends)
