"""`dsadmm solve` on real peers."""

import json
import shutil

import numpy as np
import pytest

from dsadmm import solve
from dsadmm.parts.folder import SiteFolder
from dsadmm_orchestrator.certificates import Holder, provide
from tests.conftest import ROOT, mostly_slow
from tests.processes import Peers, dsadmm, in_process, wait_until

# Each plant buys what the shared supply leaves it short of. `need` is in a module beside the file.
PLANT = """
import cvxpy as cp
from needs import NEEDS

supply = cp.Variable(2, name="supply")
hush = cp.Variable(2, name="hush_money", nonneg=True)
if __name__ == "__main__":
    cost = cp.sum_squares(supply) + 9 * cp.sum(hush)
    problem = cp.Problem(cp.Minimize(cost), [supply + hush >= NEEDS[{site}]])
    shared = [supply]
"""
# Its proxes are slow enough that a peer can be killed between them.
SLOW = """
import time
import numpy as np

class Distance:
    def __call__(self, x):
        return np.abs(x - centre).sum()
    def prox(self, z, step):
        time.sleep(0.02)
        return z + np.clip(centre - z, -step, step)

centre = np.arange(4) * {site} ** 2
shape, f = 4, Distance()
"""


def write_sites(folder, code, count=3):
    for site in range(count):
        (folder / f"plant{site}.py").write_text(code.format(site=site))
    set_needs(folder, [1, 4, 8])
    return lambda site: ("--problem", folder / f"plant{site}.py")


def set_needs(folder, needs):
    (folder / "needs.py").write_text(f"NEEDS = {needs}\n")


def read(path):
    return json.loads(path.read_text())


@pytest.mark.parametrize(
    ("name", "sites", "optimum", "rounds"),
    mostly_slow(
        [
            ("farmer", 3, -108_390, 120),
            ("ball", 6, 522.52277, 270),
            ("rts96", 3, 183_003.72, 400),
            ("ieee118", 4, 93_100.73, 1200),
        ],
        1,
    ),
)
def test_the_reference_problems(name, sites, optimum, rounds, shared_data, tmp_path):
    shutil.copytree(shared_data / "problems", tmp_path, dirs_exist_ok=True)
    files = [tmp_path / f"site{site}.py" for site in range(sites)]
    for site, file in enumerate(files):
        file.write_text(f"import cases\nproblem, shared = cases.CASES[{name!r}]()[{site}]")

    shown = dsadmm("solve", *files, "--out", tmp_path / "out").stdout

    run = read(tmp_path / "out/run.json")
    assert read(tmp_path / "out/solution.json")["objective"] == pytest.approx(optimum, rel=2e-4)
    assert run["rounds"] <= rounds and run["chosen"]["algorithm"] == "ds-admm"
    assert run["certified"] == (name == "farmer") == ("are no proof" not in shown)
    assert "largest disagreement" in shown


def test_standing_peers_keep_their_own_variables_and_start_warm(tmp_path):
    out = tmp_path / "out"
    with Peers(tmp_path, 3, write_sites(tmp_path, PLANT)) as peers:
        shown = in_process("solve", *peers.flags, "--warm", "--out", out)
        first, own = read(out / "run.json"), read(peers[2].state / "solution.json")
        assert "started afresh" in shown and own["job"] == first["job"]
        assert read(out / "solution.json")["variables"] == {
            "supply": pytest.approx([3, 3], rel=1e-3)
        }
        assert own["variables"]["hush_money"] == pytest.approx([5, 5], rel=1e-3)
        assert not any("hush" in file.read_text() for file in out.iterdir())
        assert peers[0].metrics()["dsadmm_rounds_total"] == first["rounds"]
        assert "its shared variables" in in_process("audit", "--state-dir", peers[0].state)

        set_needs(tmp_path, [1, 4.05, 8.25])
        peers[1].stop(), peers[1].start()
        second = solve(peers=[peer.address for peer in reversed(peers)], warm=True)

        assert second.record["chosen"]["start"] == "warm" and second.rounds < first["rounds"] / 2
        assert read(peers[2].state / "solution.json")["variables"]["hush_money"] == pytest.approx(
            [5.25, 5.25], rel=1e-3
        )
        in_process("result", "--peer", peers[1].address, "--out", out)
        assert read(out / "solution.json")["objective"] == second.objective


def test_both_backends_give_the_same_result(tmp_path):
    write_sites(tmp_path, SLOW.replace("0.02", "0"))
    (tmp_path / "needs.py").rename(tmp_path / "_needs.py")  # and so it is no site

    for backend in ("grpc", "simulated"):
        dsadmm("solve", tmp_path, "--backend", backend, "--out", tmp_path / backend)

    real, simulated = (read(tmp_path / backend / "run.json") for backend in ("grpc", "simulated"))
    for key in ("objective", "rounds", "bytes", "solution"):
        assert real[key] == simulated[key]
    assert [peer["name"] for peer in real["peers"]] == ["plant0", "plant1", "plant2"]
    for backend in ("grpc", "simulated"):
        assert (tmp_path / backend / "sites/plant1/solution.json").exists()


@pytest.mark.parametrize("victim", mostly_slow([0, 2], 1))
def test_a_killed_peer_rejoins_and_the_optimum_is_the_same(victim, tmp_path):
    with Peers(tmp_path, 3, write_sites(tmp_path, SLOW)) as peers:
        in_process("solve", *peers.flags, "--detach")
        wait_until(lambda: peers[victim].status().rounds >= 12, "the job is under way")
        peers[victim].stop(), peers[victim].start()

        in_process("result", *peers.flags, "--wait", "--out", tmp_path)

        peers.wait_for_state("converged")
        own = read(peers[victim].state / "solution.json")["variables"]["x"]
    assert read(tmp_path / "run.json")["epochs"] == 2
    assert read(tmp_path / "solution.json")["objective"] == pytest.approx(24, rel=2e-4)
    assert own == pytest.approx([0, 1, 2, 3], abs=1e-3)


def test_a_job_at_its_round_limit_can_be_resumed(tmp_path):
    with Peers(tmp_path, 3, write_sites(tmp_path, SLOW.replace("0.02", "0"))) as peers:
        shown = in_process("solve", *peers.flags, "--max-rounds", 16, "--out", tmp_path, expect=3)
        assert "round limit" in shown and not (peers[0].state / "solution.json").exists()

        in_process("resume", *peers.flags, "--max-rounds", 2000, "--out", tmp_path)

    assert read(tmp_path / "solution.json")["objective"] == pytest.approx(24, rel=2e-4)


def test_an_infeasible_job_exits_with_1_and_leaves_no_solution(tmp_path):
    code = "import pyproximal\nshape, g = 1, pyproximal.Box(2 * {site}, 2 * {site} + 1)"
    write_sites(tmp_path, code, count=2)
    (tmp_path / "solution.json").write_text("{}")

    done = dsadmm("solve", *tmp_path.glob("plant*.py"), "--out", tmp_path, expect=1)

    assert read(tmp_path / "run.json")["status"] == "infeasible" and "infeasible" in done.stdout
    assert not (tmp_path / "solution.json").exists()


def test_a_policy_names_who_may_start_a_solve(tmp_path):
    pki, problem = tmp_path / "pki", write_sites(tmp_path, SLOW.replace("0.02", "0"), count=2)
    holders = [Holder(f"site-{site}", ("127.0.0.1",)) for site in range(2)]
    list(
        provide(
            pki, holders + [Holder(name, operator=True) for name in ("ours", "other")], 1, False
        )
    )
    (tmp_path / "policy.yaml").write_text("format_version: 1\noperators: [ours]\n")

    def arguments(site):
        return (
            *problem(site),
            "--tls-dir",
            pki / f"site-{site}",
            "--policy",
            tmp_path / "policy.yaml",
        )

    with Peers(tmp_path, 2, arguments) as peers:
        job = ["solve", *peers.flags, "--out", tmp_path / "out", "--tls-dir"]

        assert "under the rule operators" in in_process(*job, pki / "other", expect=2)
        in_process(*job, pki / "ours")


def test_a_relay_takes_part_but_does_not_count_as_a_site(tmp_path):
    problem = write_sites(tmp_path, SLOW.replace("0.02", "0"), count=2)
    policy = tmp_path / "policy.yaml"
    policy.write_text("format_version: 1\nmin_peers: 3\n")
    own = [(*problem(0), "--policy", policy), problem(1), ("--relay",)]
    with Peers(tmp_path, 3, own.__getitem__) as peers:
        listed = [{"name": peer.name, "address": peer.address} for peer in peers]
        edges = [["site-0", "site-2"], ["site-2", "site-1"]]
        inventory = {"format_version": 1, "peers": listed, "edges": edges}
        (tmp_path / "inventory.yaml").write_text(json.dumps(inventory))
        job = ["solve", "--inventory", tmp_path / "inventory.yaml", "--out", tmp_path]

        assert "under the rule min_peers" in in_process(*job, expect=2)
        policy.write_text("format_version: 1\nmin_peers: 2\n")
        peers[0].stop(), peers[0].start()
        in_process(*job)

    assert read(tmp_path / "solution.json")["objective"] == pytest.approx(6, rel=2e-4)


def test_version_1_of_a_warm_start_opens_and_a_damaged_one_is_ignored(tmp_path):
    shutil.copy(ROOT / "tests/formats/warm-1.npz", tmp_path / "warm.npz")
    start = SiteFolder(tmp_path).warm_start()
    assert start.position.shape == (6, 4) and np.all(start.penalties > 0)

    whole = (tmp_path / "warm.npz").read_bytes()
    for length in (0, 10, len(whole) // 2):
        (tmp_path / "warm.npz").write_bytes(whole[:length])
        assert SiteFolder(tmp_path).warm_start() is None
