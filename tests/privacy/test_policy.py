"""Each rule of a policy, on real peers over TLS; the audit log; and a site's own rights."""

import json

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError, Model, fit
from dsadmm_peer.audit import Audit
from dsadmm_peer.policy import Policy
from tests.conftest import ROOT
from tests.deploy.pages import run
from tests.privacy.sites import SECRET, rows_of
from tests.processes import BIN, Peers, in_process, results, wait_until

POLICY = {
    "targets": ["outcome"],
    "columns": ["age", "dose", "mass", "pulse", "sex", "twin", "lab"],
    "min_rows": 15,
    "min_group": 3,
    "max_features_per_row": 0.1,
    "min_peers": 3,
    "peers": ["site-1", "site-2"],
    "operators": ["analyst"],
    "covariances": False,
}
JOB = ["--loss", "logistic", "--columns", "age,sex"]

pytestmark = pytest.mark.usefixtures("in_a_folder")


def assert_refused(sites, rule, *command):
    sites.take_sent()
    shown = in_process(*command, expect=2)
    assert f"policy, under the rule {rule}:" in shown and "site-0" in shown
    assert sites.take_sent() == b"" and SECRET not in shown
    entry = sites.audit()[-1]
    assert entry["decision"] == "refused" and rule in entry["reason"]


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("targets", "--target sex --columns dose"),
        ("targets", f"--target {SECRET}"),
        ("columns", f"--columns {SECRET}"),
        ("columns", "--weights 7"),
        ("min_rows", "--columns lab --drop-incomplete"),
        ("min_rows", "--cv 4"),
        ("min_group", "--columns twin"),
        ("max_features_per_row", "--columns dose,mass,pulse"),
        ("covariances", "--inference model"),
    ],
)
def test_a_job_is_refused_before_anything_leaves(sites, rule, options):
    assert_refused(sites, rule, "submit", *sites.as_(), *JOB, *options.split())


def test_the_rules_on_who_asks_and_with_whom(sites, tmp_path):
    assert_refused(sites, "operators", "submit", *sites.as_("other"), *JOB)
    assert_refused(sites, "operators", "describe", *sites.as_("other"))
    assert_refused(sites, "min_peers", "submit", *sites.as_(peers=(0, 1)), *JOB)
    stranger = Peers(
        tmp_path,
        4,
        lambda _: ("--tls-dir", sites.pki / "site-3", "--data", sites.pki.parent / "1.csv"),
    )[3]
    try:
        assert_refused(
            sites, "peers", "submit", *sites.as_(), "--peer", stranger.start().address, *JOB
        )
    finally:
        stranger.stop()
    assert sites[0].metrics()["dsadmm_refused_requests_total"] >= 4


def test_describe_and_evaluate_obey_the_rules_too(sites, tmp_path):
    frame = rows_of(0)
    for rule, columns in (("min_group", "twin"), ("columns", SECRET)):
        fit(frame, "outcome", loss="logistic", columns=columns).save(tmp_path)
        assert_refused(sites, rule, "evaluate", tmp_path, *sites.as_())
        assert_refused(sites, rule, "describe", *sites.as_(), "--columns", columns)

    shown = in_process("describe", *sites.as_(peers=[0]), "--ignore", "twin")

    assert "pulse" in shown and "outcome" in shown and SECRET not in shown
    assert b"pulse" in (sent := sites.take_sent()) and SECRET.encode() not in sent
    assert sites.audit()[-1]["sent_bytes"] == len(sent)


def test_an_allowed_job_goes_on_without_covariances_and_is_audited(sites, tmp_path):
    sites.take_sent()
    ignored = f"mass,pulse,twin,lab,{SECRET}"
    in_process(
        "submit", *sites.as_(), "--loss", "logistic", "--ignore", ignored, "--topology", "ring"
    )

    record, sent = results(tmp_path / "out")[0], sites.take_sent()
    pooled = fit(pd.concat(map(rows_of, range(3))), "outcome", loss="logistic", ignore=ignored)
    assert record["certified"] and record["chosen"]["metric"] == "diagonal"
    assert record["objective"] == pytest.approx(pooled.objective, rel=1e-6)
    asked, ended = (
        e for e in sites.audit() if e.get("job") == record["job"] and e["event"] != "result"
    )
    assert (asked["caller"]["name"], asked["peers"]) == ("analyst", ["site-0", "site-1", "site-2"])
    assert (
        asked["caller"]["address"].startswith("127.0.0.1:")
        and asked["request"]["loss"] == "logistic"
    )
    assert (
        ended["status"] == "converged" and ended["sent_bytes"] == record["peers"][0]["sent_bytes"]
    )
    assert "NewtonTerm" in ended["sums"] and "Matrices" not in ended["sums"] and len(sent) > 1000
    shown = in_process("audit", "--state-dir", sites[0].state, "--job", record["job"])
    assert "asked by   analyst" in shown and "losses and gradients" in shown

    in_process("evaluate", "out", *sites.as_())
    found = json.loads((tmp_path / "out/evaluation.json").read_text())
    guesses = Model.load("out").predict(rows_of(0).drop(columns=ignored.split(",")))
    assert found["sites"]["site-0"]["accuracy"] == np.mean(guesses == rows_of(0).outcome)


def test_a_site_may_watch_its_own_peer_and_withdraw_it_for_good(sites):
    in_process("submit", *sites.as_(), *JOB, "--tol", 0, "--max-rounds", 10**7, "--detach")
    own = sites.as_("site-0", [0])
    assert "running" in in_process("status", *own) or "stalled" in in_process("status", *own)
    assert "only an operator" in in_process("cancel", *sites.as_("site-0", [1]), expect=1)
    assert "only an operator" in in_process("describe", *own, expect=1)

    in_process("cancel", *own)

    wait_until(
        lambda: in_process("status", *sites.as_()).count(" cancelled ") == 3, "all have ended"
    )
    assert "site-0 has withdrawn" in in_process("result", *own, expect=1)
    assert "has withdrawn" in in_process("resume", *sites.as_(), expect=2)
    assert any(e["event"] == "withdraw" and e["caller"]["name"] == "site-0" for e in sites.audit())
    in_process("resume", *sites.as_(peers=[1]), "--without", "site-0", "--max-rounds", 50, expect=3)


def test_a_site_that_cannot_write_its_log_sends_nothing(sites):
    log = sites[0].state / "audit.jsonl"
    log.touch()
    kept = log.rename(log.with_suffix(".kept"))
    log.mkdir()
    try:
        sites.take_sent()
        for command in (["submit", *JOB], ["describe", "--columns", "age"]):
            assert "audit log" in in_process(*command, *sites.as_(), expect=1)
        assert sites.take_sent() == b""
    finally:
        log.rmdir()
        kept.rename(log)


def test_refusals_are_written_at_a_bounded_rate_and_text_forges_no_line(tmp_path):
    audit, forged = Audit(tmp_path), 'x"}\n{"event": "job"}\n2030-01-01  job abc: accepted\x1b[2J'
    (tmp_path / "audit.jsonl").write_text('{"format_version": 1, "cut sho')
    for _ in range(1000):
        audit.refused("job", forged, {"address": "127.0.0.1:1"}, request={"target": forged * 999})
    audit.refused("job", "another's", {"address": "127.0.0.2:1"})

    entries = list(map(json.loads, (tmp_path / "audit.jsonl").read_text().splitlines()[1:]))
    assert (len(entries), entries[-1]["omitted_refusals"], audit.refusals) == (21, 980, 1001)
    assert (tmp_path / "audit.jsonl").stat().st_size < 50_000
    shown = in_process("audit", "--state-dir", tmp_path)
    heads = [line for line in shown.splitlines() if not line.startswith("    ")]
    assert heads[0] == "line 1 is damaged" and len(heads) == 22 and "\x1b" not in shown


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format_version: 1\nmin_row: 3", "unknown key 'min_row'"),
        ("min_rows: 3", "format_version: 1"),
        ("format_version: 2", "must be 1"),
        ("format_version: 1\nmin_rows: many", "whole number"),
        ("format_version: 1\ncolumns: age", "a list of names"),
        ("format_version: 1\ncolumns:", "a list of names"),
        ("format_version: 1\nmin_rows: 30\nmin_rows: 3", "stands twice"),
        ("format_version: 1\noperators: [a]", "needs TLS"),
        ("format_version: [", "not valid YAML"),
        ("", "keys and values"),
    ],
)
def test_a_bad_policy_is_named(text, cause, tmp_path):
    (tmp_path / "policy").write_text(text)
    with pytest.raises(InputError, match=cause):
        Policy.read(tmp_path / "policy", has_tls=False)


def test_a_bad_policy_stops_the_peer(tmp_path):
    flags = ["--listen", "127.0.0.1:0", "--state-dir", tmp_path, "--policy", tmp_path / "none"]
    done = run(BIN / "dsadmm-peer", *flags, check=False, timeout=60)
    assert done.returncode == 2 and "--policy" in done.stderr


def test_cnsim_runs_under_the_example_policy(shared_data, tmp_path):
    text = (ROOT / "docs/reference/policy.yaml").read_text().replace("[outcome]", "[DIS_DIAB]")
    (tmp_path / "policy").write_text(
        text.replace("age, sex, dose", "GENDER, PM_BMI_CONTINUOUS, LAB_HDL")
    )
    options = json.loads((shared_data / "analyses.json").read_text())["cnsim-logistic"]["options"]

    def arguments(i):
        return "--data", shared_data / f"cnsim/CNSIM{i + 1}.csv", "--policy", tmp_path / "policy"

    with Peers(tmp_path, 3, arguments) as peers:
        assert "deviance 1036.031" in in_process("submit", *peers.flags, *options.split())
    assert "LAB_TSC" not in (tmp_path / "out/model.json").read_text()
    assert "covariances" in in_process("audit", "--state-dir", peers[0].state)
