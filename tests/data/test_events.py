"""Which value is the event, for a Cox model and for two classes."""

import functools
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dsadmm import InputError, Model, fit
from dsadmm.analysis.scores import score_file, score_site
from dsadmm.data import ReadOptions
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site, from_arrays, load
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.task import Target, Task
from dsadmm_orchestrator.display import summary
from tests.data.files import notice, write

COX = Task(Target.TIME)
CLASSES = Task(Target.TWO_CLASSES)


def trial(censored=0, event=1, name="status", seed=0):
    """Return 80 rows, of which 60 end in the event, and which those are."""
    rng = np.random.default_rng(seed)
    age, died = rng.normal(60, 9, 80).round(), rng.permutation(80) < 60
    time = (rng.exponential(size=80) * np.exp(-age / 20) * 4000).round() + 1
    return pd.DataFrame({"age": age, "time": time, name: np.where(died, event, censored)}), died


def saved(folder, frame, labels=None, name="rows"):
    """Write the frame as CSV, or as an SPSS file if its last column has value labels."""
    if labels is None:
        return write(folder, frame.to_csv(index=False), name)
    pyreadstat.write_sav(frame, folder / name, variable_value_labels={frame.columns[-1]: labels})
    return folder / name


def cox_options(frame, **options):
    return ReadOptions(target="time", event=frame.columns[-1], **options)


def read_cox(folder, frame, labels=None, **options):
    shard, encoding = load(saved(folder, frame, labels), cox_options(frame, **options), COX)
    return shard.events.tolist(), encoding


def read_classes(folder, frame, labels=None, task=CLASSES, **options):
    shard, encoding = load(saved(folder, frame, labels), ReadOptions(**options), task)
    return (shard.y > 0).tolist(), encoding


def sites_of(folder, frames, options, task=COX):
    return [
        Site(saved(folder, frame, name=name), options, task, name)
        for name, frame in zip("ABCD", frames, strict=False)
    ]


def agreed(folder, frames, task=COX, **given):
    options = cox_options(frames[0], **given) if task is COX else ReadOptions(**given)
    summaries = [site.summary() for site in sites_of(folder, frames, options, task)]
    return agree(functools.reduce(merge_summaries, summaries), options, task)[0]


def warnings_of(encoding):
    return [each.code for each in encoding.notices if each.is_warning]


@pytest.mark.parametrize(
    ("censored", "event"),
    [
        (0, 1),
        (-1, 1),
        (False, True),
        ("No", "Yes"),
        ("N", "Y"),
        ("nein", "ja"),
        ("survived", "died"),
        ("Living", "Deceased"),
        ("alive", "dead"),
        ("0:DiseaseFree", "1:Recurred/Progressed"),
        ("Alive with disease", "Dead of disease"),
        ("no relapse", "Relapse"),
        ("censored", "amputation"),
        ("non-responder", "responder"),
        ("non-fatal stroke", "fatal stroke"),
        ("censored", "not censored"),
    ],
)
def test_values_that_leave_no_doubt(tmp_path, censored, event):
    frame, died = trial(censored, event)
    events, encoding = read_cox(tmp_path, frame)
    assert events == died.tolist()
    assert (encoding.event_count, warnings_of(encoding)) == (60, [])


def test_of_other_numbers_the_greater_is_taken_with_a_warning(tmp_path):
    frame, died = trial(1, 2)
    events, encoding = read_cox(tmp_path, frame)
    assert events == died.tolist()
    assert "--event-value" in notice(encoding, "event-guessed")
    assert warnings_of(read_cox(tmp_path, frame, event_value=2)[1]) == []


@pytest.mark.parametrize(
    ("censored", "event", "name"),
    [
        ("b", "a", "status"),
        ("died", "discharged", "status"),
        ("alive", "transplant", "status"),
        ("stable", "non-fatal stroke", "status"),
        ("discharged", "non-cancer death", "status"),
        *((1, 0, name) for name in ("CNSR", "OS_CNSR", "censor", "isCensored", "cens", "survived")),
        ("yes", "no", "censored"),
    ],
)
def test_doubt_is_refused_until_the_option_settles_it(tmp_path, censored, event, name):
    frame, died = trial(censored, event, name)
    with pytest.raises(InputError, match=f"--event-value '?{event}"):
        read_cox(tmp_path, frame)
    events, encoding = read_cox(tmp_path, frame, event_value=event)
    assert (events, warnings_of(encoding)) == (died.tolist(), [])


@pytest.mark.parametrize("name", ["census_death", "uncensored", "not_censored", "survival_status"])
def test_other_names_raise_no_doubt(tmp_path, name):
    frame, died = trial(name=name)
    assert read_cox(tmp_path, frame)[0] == died.tolist()


def test_words_or_a_whole_recoding_outrank_a_censoring_name(tmp_path):
    frame, died = trial("censored", "event", "CNSR")
    assert read_cox(tmp_path, frame)[0] == died.tolist()
    frame, died = trial(1, 0, "CNSR")
    assert read_cox(tmp_path, frame, recode=("CNSR:0=1", "CNSR:1=0"))[0] == died.tolist()
    with pytest.raises(InputError, match="--event-value"):
        read_cox(tmp_path, trial(2, 0, "CNSR")[0], recode="CNSR:2=1")


@pytest.mark.parametrize("read", [read_cox, read_classes])
@pytest.mark.parametrize(
    ("censored", "event", "labels", "is_warned_of"),
    [
        (0, 1, {0: "Survived", 1: "Died"}, False),
        (1, 2, {1: "Zuhause", 2: "Aufgenommen"}, False),
        (2, 1, {1: "Yes", 2: "No"}, False),
        (2, 1, {1: "Dead", 2: "Alive"}, True),
    ],
)
def test_a_files_codes_come_before_the_alphabet(
    tmp_path, read, censored, event, labels, is_warned_of
):
    frame, died = trial(censored, event)
    events, encoding = read(tmp_path, frame, labels)
    assert events == died.tolist()
    assert bool(warnings_of(encoding)) == is_warned_of


def test_a_code_is_not_trusted_against_a_label_that_may_be_the_event(tmp_path):
    with pytest.raises(InputError, match="--event-value Dead"):
        read_cox(tmp_path, trial(2, 1)[0], {1: "Dead", 2: "Still followed"})


def test_the_options_take_a_label_or_its_code(tmp_path):
    frame, died = trial(1, 0)
    labels = {0: "Admitted", 1: "At home"}
    for value in ("admitted", 0):
        assert read_cox(tmp_path, frame, labels, event_value=value)[0] == died.tolist()
        assert read_classes(tmp_path, frame, labels, positive_label=value)[0] == died.tolist()
    both = read_classes(tmp_path, frame, labels, positive_label=0, negative_label=1)
    assert both[0] == died.tolist()


def test_an_order_of_categories_comes_before_the_alphabet():
    frame, died = trial("low", "high")
    frame["status"] = pd.Categorical(frame["status"], ["low", "high"], ordered=True)
    assert (from_arrays(frame, "status", CLASSES)[0].y > 0).tolist() == died.tolist()


def test_one_of_several_outcomes_can_be_the_event(tmp_path):
    frame, died = trial(0, 1)
    frame.loc[np.flatnonzero(~died)[:7], "status"] = 2
    with pytest.raises(InputError, match=r"needs two values.*--event-value"):
        read_cox(tmp_path, frame)
    events, encoding = read_cox(tmp_path, frame, event_value=1)
    assert events == died.tolist()
    assert "'0', '2' as censored" in notice(encoding, "event-value")


def test_a_site_does_not_let_the_event_single_out_a_row(tmp_path):
    frame, _ = trial()
    frame.loc[0, "status"] = 2
    with pytest.raises(InputError, match="single out"):
        agreed(tmp_path, [frame], event_value=2)
    with pytest.raises(InputError, match="has more") as refusal:
        agreed(tmp_path, [frame.assign(status=frame["age"] + 1000)], event_value=1060)
    assert "105" not in str(refusal.value).replace(str(tmp_path), "")


def test_a_site_counts_no_group_that_the_fit_would_not(tmp_path):
    frame, _ = trial("a", "b")
    frame.loc[0, "status"] = "rare"

    def counts(**options):
        (site,) = sites_of(tmp_path, [frame], ReadOptions(**options), CLASSES)
        return json.loads(site.summary())["profiles"][0]["outcome"]["counts"]

    assert counts() == {}
    assert counts(positive_label="b").keys() == {"b"}


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (COX, {"event": "status", "event_value": "7"}, "'7' is not in column 'status'.*'0', '1'"),
        (CLASSES, {"event_value": "1"}, "--event-value needs --loss cox.*--positive-label"),
    ],
)
def test_an_event_value_that_does_not_apply(tmp_path, task, options, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path, trial()[0]), ReadOptions(target="time", **options), task)


def test_the_model_keeps_the_event_for_evaluation(tmp_path):
    def fitted(frame, **options):
        result = fit(frame, "time", loss="cox", event="status", peers=1, **options)
        result.save(tmp_path / "out")
        model, path = Model.load(tmp_path / "out"), saved(tmp_path, frame)
        at_site = score_site(model, path, ReadOptions(), "A", Restrictions())
        return model.coef.tolist(), score_file(model, path, ReadOptions()).sums, at_site.sums

    plain = fitted(trial()[0])
    assert fitted(trial(1, 0)[0], event_value=0) == plain
    frame, died = trial(2, 1)
    frame.loc[np.flatnonzero(~died)[:7], "status"] = 0
    assert fitted(frame, event_value=1) == plain


def test_the_event_value_applies_to_an_array():
    frame, died = trial()
    X, time = frame[["age"]].to_numpy(), frame["time"].to_numpy()
    plain = fit(X, time, loss="cox", event=died, peers=1)
    named = fit(X, time, loss="cox", event=~died, event_value=False, peers=1)
    assert named.model.coef == plain.model.coef


def test_a_model_of_codes_reads_a_file_that_labels_them(tmp_path):
    frame, _ = trial()
    frame.insert(0, "arm", np.arange(80) % 3)
    pyreadstat.write_sav(
        frame,
        labelled := tmp_path / "labelled",
        variable_value_labels={"status": {0: "Survived", 1: "Died"}, "arm": dict(enumerate("xyz"))},
    )
    for job in (
        {"loss": "cox", "event": "status", "y": "time"},
        {"loss": "logistic", "y": "status"},
    ):
        model = fit(frame, categorical="arm", l2=0.01, peers=1, **job).model
        expected = score_file(model, saved(tmp_path, frame), ReadOptions())
        assert score_file(model, labelled, ReadOptions()) == expected
        assert score_site(model, labelled, ReadOptions(), "A", Restrictions()).sums == expected.sums


def test_the_summary_says_what_is_predicted_and_counts_the_events():
    frame, _ = trial("survived", "died")
    cox = fit(frame, "time", loss="cox", event="status", peers=1)
    assert "the hazard that status is died: 60 events in 80 rows" in summary(cox.record)
    for option in ({"positive_label": "died"}, {"negative_label": "survived"}):
        classes = fit(frame, "status", loss="logistic", peers=1, **option)
        assert "whether status is died: 60 events in 80 rows" in summary(classes.record)


@pytest.mark.parametrize(
    ("negative", "positive"), [("cat", "dog"), ("alive", "dead"), ("benign", "malignant")]
)
def test_two_classes_fall_back_on_the_alphabet(tmp_path, negative, positive):
    frame, died = trial(negative, positive)
    positives, encoding = read_classes(tmp_path, frame)
    assert (positives, warnings_of(encoding)) == (died.tolist(), [])


def test_two_classes_whose_words_go_against_the_alphabet(tmp_path):
    with pytest.raises(InputError, match="--positive-label died or --positive-label survived"):
        read_classes(tmp_path, trial("survived", "died")[0])

    frame, _ = trial("control", "case")
    assert "took 'control'" in notice(read_classes(tmp_path, frame)[1], "positive-label-guessed")
    with pytest.raises(InputError, match="--positive-label case"):
        read_classes(tmp_path, frame, task=Task(Target.TWO_CLASSES, inference=True))


@pytest.mark.parametrize("options", [{}, {"event_value": 1}, {"event_value": 2}])
def test_sites_with_other_codes_are_named_and_not_told_to_recode(tmp_path, options):
    frames = [trial()[0], trial(1, 2, seed=1)[0], trial(seed=2)[0]]
    with pytest.raises(InputError, match="peer A, C has '0', '1'; peer B has '1', '2'") as refusal:
        agreed(tmp_path, frames, **options)
    assert "--recode" not in str(refusal.value)


def test_sites_with_other_words_are_told_to_recode(tmp_path):
    frames = [trial()[0], trial("alive", "dead", seed=1)[0]]
    with pytest.raises(InputError, match=r"peer B has 'alive', 'dead'.*--recode"):
        agreed(tmp_path, frames)
    encoding = agreed(tmp_path, frames, recode=("status:alive=0", "status:dead=1"))
    assert (encoding.event_count, warnings_of(encoding)) == (120, [])


@pytest.mark.parametrize(("task", "odd"), [(COX, (1, 0)), (COX, (1, 1)), (CLASSES, (1, 0))])
def test_a_site_whose_share_of_events_differs_is_named(tmp_path, task, odd):
    frames = [trial()[0], trial(*odd, seed=1)[0], trial(seed=2)[0]]
    found = notice(agreed(tmp_path, frames, task), "event-share-differs")
    assert "differs at peer B" in found
    assert "75% at the other peers" in found


def test_shares_that_chance_explains_get_no_notice(tmp_path):
    frames = [trial()[0], trial(seed=1)[0].sort_values("status").iloc[16:22], trial(seed=2)[0]]
    assert "event-share-differs" not in warnings_of(agreed(tmp_path, frames))


@pytest.mark.parametrize("blank", ["time", "status"])
def test_it_is_said_when_no_censored_row_is_left(tmp_path, blank):
    frame, died = trial()
    frame[blank] = frame[blank].where(died)
    assert "20 dropped rows" in notice(read_cox(tmp_path, frame)[1], "no-censored-rows")
