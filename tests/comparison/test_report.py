"""`dsadmm report`, with its pages opened in Chromium."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from selenium import webdriver

from dsadmm import fit
from dsadmm.analysis.evaluation import evaluation
from dsadmm.analysis.scores import score_file
from dsadmm.data import ReadOptions
from dsadmm_orchestrator import cli
from tests.analysis.glms import draw
from tests.conftest import ROOT, skip_outside_ci
from tests.processes import dsadmm

MARKUP = "</title></svg><script>document.title='run'</script><img src=x onerror=alert(1)>"
NAMES = [MARKUP, "$\\frac{ {{7*7}} $", "\" onmouseover='x' &amp; größe", "w" * 300]


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        skip_outside_ci("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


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


def report(*arguments, expect=0):
    result = CliRunner().invoke(
        cli.dsadmm, ["report", *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == expect, result.output
    return result.output


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def show(browser, folder):
    """Open the page, and check what must hold of every page."""
    report(folder)
    browser.get((folder / "report.html").as_uri())
    script = browser.execute_script
    assert browser.get_log("browser") == []
    assert script("return performance.getEntriesByType('resource').length") == 0
    assert texts(browser, "script, [onerror], [onmouseover]") == []
    assert script("return [...document.images].every(image => image.naturalWidth > 0)")
    for width in (500, 1200):
        browser.set_window_size(width, 900)
        assert script("return document.documentElement.scrollWidth <= window.innerWidth")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_a_run_with_awkward_names(browser, run):
    record = json.loads((run / "run.json").read_text())
    peers = [
        peer | {"name": name, "address": name}
        for peer, name in zip(record["peers"], NAMES, strict=True)
    ]
    data = record["data"] | {"name": MARKUP, "target": MARKUP, "notices": [MARKUP, "\ud800"]}
    edit(run / "run.json", peers=peers, data=data, left_out=[MARKUP])
    show(browser, run)
    assert browser.title == f"{MARKUP} · dsadmm"
    assert texts(browser, ".status") == ["converged"]
    assert texts(browser, "#coefficients th") == NAMES
    assert texts(browser, "#peers tbody th") == texts(browser, ".graph svg title") == NAMES
    assert texts(browser, ".graph b") == ["Spectral gap 0.667"]
    assert f"{peers[0]['wait_seconds']:.3f} s" in texts(browser, "#peers td")
    assert len(texts(browser, "img")) == 1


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
    assert parts == ["quality", "inference", "coefficients", "curves", "sites", "peers"]
    assert texts(browser, "#quality dt") == ["Accuracy", "AUC", "Log loss", "Brier score"]
    assert texts(browser, "#inference tbody th") == ["(intercept)", *NAMES]
    assert texts(browser, "#sites tbody th") == [*NAMES[:2], "all rows"]
    script = (
        "return [...document.querySelectorAll('.forest b')].map(e => e.getBoundingClientRect().x)"
    )
    assert list(np.argsort(browser.execute_script(script))) == list(np.argsort(result.model.coef))

    fit(frame, "y", loss="logistic", cv=3, path=8, peers=2).save(tmp_path)
    show(browser, tmp_path)

    assert "of another model" in " ".join(texts(browser, ".notice")) and not texts(
        browser, "#curves"
    )
    assert set(texts(browser, "#validation .legend bdi")) == set(NAMES)
    assert "in-sample" in texts(browser, "#quality small")[0]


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
    assert len(texts(browser, "article")) == len(texts(browser, "img")) == 2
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
