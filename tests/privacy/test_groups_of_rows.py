"""What a site tells and refuses when a job has clusters or trials."""

import numpy as np
import pytest

from dsadmm import InputError
from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.settings import Settings
from tests.analysis.clinic import clinic


@pytest.fixture
def open_site(tmp_path):
    def opened(frame, min_group=0, **options):
        frame.to_csv(tmp_path / "rows.csv", index=False)
        task = task_for(Settings("logistic", inference="robust"))
        read = ReadOptions(**{"target": "sick", "columns": "x", **options})
        return Site(tmp_path / "rows.csv", read, task, "north", Restrictions(min_group=min_group))

    return opened


def test_clusters_may_be_single_people_and_their_ids_stay_at_the_site(open_site):
    frame = clinic().assign(person=lambda f: "Smith-" + (f.index * 5 // 6).astype(str))

    site = open_site(frame, min_group=5, cluster="person")

    assert site.rows == 60 and "Smith" not in site.summary()


def test_a_cluster_of_one_row_beside_few_others_is_refused(open_site):
    frame = clinic().assign(first=lambda f: f.index == 0)

    with pytest.raises(InputError, match="--cluster would single out"):
        open_site(frame, cluster="first")
    assert open_site(frame, cluster="ward").rows == 60


def test_a_policy_wants_more_clusters_than_its_least_group_or_just_one(open_site):
    frame = clinic().assign(hospital="north")

    with pytest.raises(InputError, match="min_group: a cluster may be one person"):
        open_site(frame, min_group=3, cluster="ward")
    assert open_site(frame, min_group=3, cluster="hospital").rows == 60


@pytest.mark.parametrize("target", ["cases", "share"])
def test_a_policy_counts_the_failures_among_the_trials(open_site, target):
    frame = clinic().assign(cases=lambda f: f["size"] - (f.index < 4))
    frame["share"] = frame.cases / frame["size"]

    with pytest.raises(InputError, match="min_group: its successes and its failures"):
        open_site(frame, min_group=5, target=target, trials="size")
    assert open_site(frame, min_group=4, target=target, trials="size").rows == 60


def test_trials_that_one_row_dominates_are_refused(open_site):
    frame = clinic().assign(size=lambda f: np.where(f.index, f["size"], 10**6))

    with pytest.raises(InputError, match="--trials would single out"):
        open_site(frame, target="cases", trials="size")
