"""`dsadmm report`, with its pages opened in Chromium."""

import csv
import json
import shutil
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

from dsadmm import fit
from dsadmm.analysis.evaluation import evaluation
from dsadmm.analysis.scores import score_file
from dsadmm.data import ReadOptions
from dsadmm.notices import Notice, notice_entries
from dsadmm_orchestrator.report import peer_labels, run_figures
from tests.analysis.glms import draw
from tests.comparison.pages import MARKUP, boxes, edit, report, show, texts, words
from tests.conftest import ROOT
from tests.processes import dsadmm, in_process

NAMES = [MARKUP, "$\\frac{ {{7*7}} $", "\" onmouseover='x' &amp; größe", "w" * 300]


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    X = np.random.default_rng(0).standard_normal((80, 4))
    with (folder / "rows.csv").open("w", newline="", encoding="utf-8") as stream:
        rows = np.column_stack([X, X @ [4, -3, 2, 1] + np.sin(np.arange(80)) / 10])
        csv.writer(stream).writerows([[*NAMES, "y"], *rows.tolist()])
    dsadmm("run", folder / "rows.csv", "--peers", 4, "--topology", "ring", "--out", folder)
    return folder


@pytest.fixture
def run(finished_run, tmp_path):
    return shutil.copytree(finished_run, tmp_path / "run")


def patients(seed=0, rows=200):
    rng = np.random.default_rng(seed)
    dose, age = rng.standard_normal((2, rows))
    risk = age - 2 * dose + rng.logistic(size=rows)
    arm, sex = rng.choice(["high", "low", MARKUP], rows), rng.choice(["f", "m"], rows)
    grade = np.array(["a", "b", "c"])[np.digitize(risk, [-1, 1])]
    columns = {"dose": dose, "age": age, "arm": arm, "sex": sex, "risk": risk, "grade": grade}
    return pd.DataFrame(columns | {"days": rng.exponential(np.exp(-risk / 4))})


def fit_file(folder, options, frame=None):
    (patients() if frame is None else frame).to_csv(folder / "rows.csv", index=False)
    simulated = ["--backend", "simulated", "--peers", 2, "--out", folder]
    in_process("run", folder / "rows.csv", *simulated, *options.split())


def test_a_run_with_awkward_names(browser, run):
    record = json.loads((run / "run.json").read_text())
    peers = [
        peer | {"name": name, "address": name}
        for peer, name in zip(record["peers"], NAMES, strict=True)
    ]
    data = record["data"] | {"name": MARKUP, "target": MARKUP, "notices": [MARKUP, "\ud800"]}
    notices = [Notice.warning("a", MARKUP), Notice.info("b", MARKUP), Notice.info("c", "\ud800")]
    changes = {"data": data, "left_out": [MARKUP], "diagnostics": notice_entries(notices)}
    edit(run / "run.json", peers=peers, **changes)
    show(browser, run)
    assert browser.title == f"{MARKUP} · dsadmm"
    assert texts(browser, ".status") == ["converged"]
    assert f"warning: {MARKUP}" in texts(browser, "p.notice")
    assert texts(browser, "#coefficients th") == NAMES
    assert texts(browser, "#peers tbody th") == texts(browser, ".graph svg title") == NAMES
    assert texts(browser, ".graph b") == ["Spectral gap 0.667"]
    assert f"{peers[0]['wait_seconds']:.3f} s" in texts(browser, "#peers td")
    assert texts(browser, ".graph text") == peer_labels.labels(NAMES)


def test_an_analysts_page(browser, tmp_path):
    sample = draw("logistic", 0, scaled=True)
    frame = pd.DataFrame(sample.X, columns=NAMES).assign(y=sample.y)
    frame.to_csv(tmp_path / "rows.csv", index=False)
    result = fit(frame, "y", loss="logistic", inference="model", peers=2)
    result.save(tmp_path)
    scores = score_file(result.model, tmp_path / "rows.csv", ReadOptions())
    found = evaluation(result.model, MARKUP, dict.fromkeys(NAMES[:2], scores))
    (tmp_path / "evaluation.json").write_text(json.dumps(found))

    show(browser, tmp_path)

    parts = browser.execute_script("return [...document.querySelectorAll('[id]')].map(e => e.id)")
    wanted = ["quality", "inference", "coefficients", "curves", "sites", "convergence", "peers"]
    assert [part for part in parts if part in wanted] == wanted
    assert texts(browser, "#quality dt") == ["Accuracy", "AUC", "Log loss", "Brier score"]
    assert texts(browser, "#inference tbody th") == ["(intercept)", *NAMES]
    assert texts(browser, "#sites h2 mark") == []  # twice as many rows as were fitted
    assert texts(browser, "#sites tbody th") == [*NAMES[:2], "all rows"]
    script = (
        "return [...document.querySelectorAll('.forest b')].map(e => e.getBoundingClientRect().x)"
    )
    assert list(np.argsort(browser.execute_script(script))) == list(np.argsort(result.model.coef))

    halves = {"first": frame[:100], "second": frame[100:]}
    for name, half in halves.items():
        half.to_csv(tmp_path / name, index=False)
    scores = {name: score_file(result.model, tmp_path / name, ReadOptions()) for name in halves}
    (tmp_path / "evaluation.json").write_text(json.dumps(evaluation(result.model, "", scores)))
    show(browser, tmp_path)
    assert texts(browser, "#sites h2 mark") == ["in-sample"]

    stale = (tmp_path / "evaluation.json").read_text()
    fit(frame, "y", loss="logistic", cv=3, path=8, peers=2).save(tmp_path)
    (tmp_path / "evaluation.json").write_text(stale)
    show(browser, tmp_path)

    assert "of another model" in " ".join(texts(browser, ".notice")) and not texts(
        browser, "#curves"
    )
    assert set(texts(browser, "#validation .legend bdi")) == set(NAMES)
    assert texts(browser, "#quality mark") == ["in-sample"]
    assert texts(browser, "#quality .tile:not(:has(mark)) dt") == ["Held-out loss"]


NO_LEVEL = "None for arm. Each level has a coefficient of its own."
FIRST_LEVEL = f"“{MARKUP}” for arm."
MEANINGS = {
    "--target risk": ["risk", NO_LEVEL],
    "--target risk --columns sex --reference arm=low": [
        "risk",
        "“low” for arm. None for sex. Each level has a coefficient of its own.",
    ],
    "--target risk --site-intercepts": [
        "risk",
        NO_LEVEL,
        "“peer-0”. The other sites' intercepts are shifts from its own.",
    ],
    "--target risk --site-intercepts --no-intercept": [
        "risk",
        NO_LEVEL,
        "None. Each site has an intercept of its own.",
    ],
    "--target sex --loss hinge": ["sex is “m”, against “f”.", NO_LEVEL],
    "--target grade --loss logistic --negative-label a --inference model": [
        "grade is any label but “a”, against “a”.",
        FIRST_LEVEL,
    ],
    "--target grade --loss logistic --positive-label c": [
        "grade is “c”, against any label but “c”.",
        NO_LEVEL,
    ],
    "--target grade --loss multinomial": [
        "grade, which is one of “a”, “b”, “c”.",
        "None. Each class has coefficients of its own, and only their differences matter.",
        NO_LEVEL,
    ],
    "--target grade --loss multinomial --l2 0": [
        "grade, which is one of “a”, “b”, “c”.",
        "“a”. Each other class is set against it.",
        NO_LEVEL,
    ],
    "--target grade --loss multinomial --inference model --reference grade=b": [
        "grade, which is one of “b”, “a”, “c”.",
        "“b”. Each other class is set against it.",
        FIRST_LEVEL,
    ],
    "--target days --loss cox --event sex --event-value m --peers 1": [
        "The hazard of the event. The time is days, and the event is that sex is “m”.",
        NO_LEVEL,
    ],
}


@pytest.mark.parametrize("options", MEANINGS)
def test_the_outcome_and_the_references_are_named(options, browser, tmp_path):
    fit_file(tmp_path, f"--columns dose,arm {options}")
    show(browser, tmp_path)

    assert words(browser, ".meaning dd") == MEANINGS[options]
    model = json.loads((tmp_path / "model.json").read_text())
    for text in words(browser, "#reference-class"):
        assert text.startswith("None") == any(model["coef"][0])
    for text in words(browser, "#reference-site"):
        assert text.startswith("None") == bool(model["sites"]["peer-0"][0])


def test_an_evaluation_is_marked_in_sample_only_with_grounds(browser, tmp_path):
    frame = patients()
    fit_file(tmp_path, "--columns dose,age --target grade --loss logistic --negative-label a")
    (tmp_path / "other").mkdir()
    for name, rows, mark in [
        ("rows.csv", frame, "in-sample"),
        ("renamed.csv", frame[::-1], "in-sample"),
        ("rows.csv", frame.assign(age=frame.age.round(1)), "probably in-sample"),
        ("rows.csv", frame[:150], "possibly in-sample"),
        ("new.csv", patients(seed=1), None),
    ]:
        rows.to_csv(tmp_path / "other" / name, index=False)
        in_process("evaluate", tmp_path, tmp_path / "other" / name, "--out", tmp_path)
        show(browser, tmp_path)

        assert texts(browser, "#quality mark, #curves mark") == ([mark] * 5 if mark else [])
        assert "held-out" not in texts(browser, "article")[0].lower()


def test_a_perfect_score_on_other_rows_is_no_ground(browser, tmp_path):
    first, second = (
        rows.assign(risk=rows.dose + 1e-4 * rows.age) for rows in (patients(0), patients(1))
    )
    fit_file(tmp_path, "--columns dose --target risk --l1 0", first)
    second.to_csv(tmp_path / "new.csv", index=False)
    in_process("evaluate", tmp_path, tmp_path / "new.csv", "--out", tmp_path)
    show(browser, tmp_path)
    assert words(browser, "#quality dd")[-1] == "1.00on new.csv"


def test_negative_effects_run_left_of_the_zero_line(browser, run):
    show(browser, run)
    bars, zero = boxes(browser, ".effect i"), boxes(browser, ".effect u")[0]["left"]
    largest = json.loads((run / "run.json").read_text())["largest"]
    unit = bars[0]["width"] / largest[0]["standardized"]
    for bar, row in zip(bars, largest, strict=True):
        ends = sorted([zero, zero + unit * row["standardized"]])
        assert [bar["left"], bar["right"]] == pytest.approx(ends, abs=1.5)
    assert [bar["left"] < zero - 10 for bar in bars] == [False, True, False, False]


def test_a_model_that_newtons_method_found_at_once(browser, run):
    show(browser, run)
    assert words(browser, ".kicker, #method") == [
        "dsadmm run · newton",
        "The method that found the model was newton.",
    ]
    assert "Newton's method found it" in words(browser, "#convergence p")[0]
    assert texts(browser, "#convergence img") == []
    shown = browser.execute_script("return document.body.innerText").lower()
    assert "iteration" not in shown and "ds-admm" not in shown


def test_a_model_that_ds_admm_found(browser, tmp_path):
    fit_file(tmp_path, "--columns dose,age --target risk --no-jumps --topology ring --peers 3")
    show(browser, tmp_path)
    iterations = json.loads((tmp_path / "run.json").read_text())["iterations"]
    assert f"was ds-admm: {iterations} iterations" in words(browser, "#method")[0]
    assert len(texts(browser, "#convergence img")) == 1
    assert texts(browser, ".shape") == ["complete"]


def test_an_older_record_names_no_method(browser, tmp_path):
    shutil.copy(ROOT / "tests" / "formats" / "run-1.json", tmp_path / "run.json")
    show(browser, tmp_path)
    assert "ds-admm" not in browser.execute_script("return document.body.innerText").lower()
    assert len(texts(browser, "#convergence img")) == 1


@pytest.mark.parametrize(
    ("rounds", "gaps", "panels"),
    [
        ([4], [1e-9], 0),
        ([4, 4], [1, 1e-9], 0),
        ([4, 6], [1, 0], 1),
        ([4, 6], [None, 1e-9], 1),
        ([4, 6], [1, 1e-9], 2),
    ],
)
def test_no_panel_holds_a_single_dot(rounds, gaps, panels):
    history = {"round": rounds, "objective": [2.0, 1.0][: len(rounds)], "suboptimality": gaps}
    figure = run_figures.convergence(*run_figures.measurements(history))
    assert len(figure.axes if figure else []) == panels


@pytest.mark.parametrize("count", [5, 30, 100])
def test_the_graph_is_labelled_with_long_names(count, browser, run):
    record = json.loads((run / "run.json").read_text())
    names = [f"project-peer-{i}.project_private:7070" for i in range(count)]
    edit(
        run / "run.json",
        peers=[record["peers"][0] | {"name": name} for name in names],
        settings=record["settings"] | {"peers": count},
        graph=record["graph"] | {"edges": list(pairwise([*range(count), 0]))},
    )
    show(browser, run)

    assert texts(browser, ".graph text") == [f"project-peer-{i}" for i in range(count)]
    assert texts(browser, ".shape") == ["ring"]
    (frame,), labels = boxes(browser, ".graph svg"), boxes(browser, ".graph text")
    assert all(frame["left"] <= box["left"] and box["right"] <= frame["right"] for box in labels)
    assert all(frame["top"] <= box["top"] and box["bottom"] <= frame["bottom"] for box in labels)
    # No two letters of different labels are closer than a letter is high.
    letters = browser.execute_script(
        """return [...document.querySelectorAll('.graph text')].map(e => [...e.textContent].map(
            (_, k) => e.getStartPositionOfChar(k).matrixTransform(e.getScreenCTM())
        ).map(point => [point.x, point.y]))"""
    )
    for first, second in combinations(map(np.array, letters), 2):
        assert np.linalg.norm(first[:, None] - second, axis=2).min() > 12


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["10.0.0.1:7070", "10.0.0.2:7070"], ["10.0.0.1:7070", "10.0.0.2:7070"]),
        (["north.hospital.example:70", "south.hospital.example:70"], ["north", "south"]),
        (
            [f"a-long-project-name-peer-{i}.net:7070" for i in (1, 11)],
            ["…name-peer-1", "…name-peer-11"],
        ),
        (["abcdefghijklmnopqrstuvwxyz"], ["abcdefgh…stuvwxyz"]),
        ([f"{'a' * 10}{i}{'z' * 10}" for i in "xy"], [f"{i}: aaaaaaaa…zzzzzzzz" for i in "01"]),
    ],
)
def test_labels_are_short_and_distinct(names, labels):
    assert peer_labels.labels(names) == labels


def test_a_run_that_failed(browser, tmp_path):
    options = ["--backend", "simulated", "--algorithm", "nids", "--step", 1e30]
    dsadmm("run", *options, "--out", tmp_path, expect=1)
    show(browser, tmp_path)
    assert texts(browser, ".status.bad") == [
        json.loads((tmp_path / "run.json").read_text())["status"]
    ]
    assert texts(browser, "#coefficients") == []


def test_a_comparison_of_version_1_beside_a_run(browser, run):
    shutil.copy(ROOT / "tests" / "formats" / "comparison-1.json", run / "comparison.json")
    record = json.loads((run / "comparison.json").read_text())
    record["methods"][1]["title"] = MARKUP + NAMES[1]
    edit(run / "comparison.json", methods=record["methods"])
    show(browser, run)
    assert len(texts(browser, "article")) == 2 and len(texts(browser, "article + article img")) == 1
    assert texts(browser, "#rounds th[scope]") == [m["title"] for m in record["methods"]]
    rounds = [method["costs"][0]["rounds"] for method in record["methods"][:-1]]
    assert texts(browser, "#rounds td:nth-child(2)") == [*map(str, rounds), "refused"]
    assert set(texts(browser, "#rounds .best:nth-child(2)")) == {str(min(rounds))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "upgrade dsadmm"),
        ({"format_version": None}, "not a dsadmm record"),
        ({"peers": []}, "damaged"),
        ({"rounds": "many"}, "damaged"),
        ({"history": {}}, "damaged"),
        ({"graph": {"spectral_gap": 1, "edges": [[0, 9]]}}, "damaged"),
    ],
)
def test_a_damaged_record(changes, message, run):
    edit(run / "run.json", **changes)
    assert message in report(run, expect=2)
    assert not (run / "report.html").exists()


def test_other_bad_input(run, tmp_path):
    assert "neither run.json nor comparison.json" in report(tmp_path / "absent", expect=2)
    assert "would overwrite" in report(run, "--out", run / "model.json", expect=2)
    (run / "run.json").write_text('{"format_version": 1, "sta')
    assert "cut short" in report(run, expect=2)
