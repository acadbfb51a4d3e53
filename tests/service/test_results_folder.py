"""A results folder is replaced whole or not at all."""

import dataclasses
import errno
import itertools
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from dsadmm import InputError, fit
from tests.processes import results
from tests.protocol.problems import problem

# Saves into a copy of a folder, once for each rename, in a process that is killed at that rename.
KILLED = """
import itertools, os, pickle, shutil, signal, sys
result = pickle.load(sys.stdin.buffer)
for step in itertools.count():
    shutil.copytree("old", f"killed-{step}")
    if os.fork() == 0:
        renames = itertools.count()
        def kill(event, _):
            if event == "os.rename" and next(renames) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(kill)
        result.save(f"killed-{step}")
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


@pytest.fixture(scope="module")
def fits():
    X, y = problem(0, rows=60)
    return fit(X, y, peers=1, cv=2, path=3), fit(X, -y, peers=1)


@pytest.fixture
def folder(fits, tmp_path):
    """An earlier result, with what was made of it, and a file of the user's."""
    fits[0].save(tmp_path / "old")
    for name in ("notes.txt", "report.html", "evaluation.json", "report.previous.html"):
        (tmp_path / "old" / name).write_text(f"the first {name}")
    return tmp_path / "old"


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


def test_numpys_scalars_are_saved_as_plain_values(tmp_path):
    X, y = problem(0, rows=60)
    given = {"seed": np.int64(3), "l2": np.array(0.5), "intercept": np.True_}
    fit(X, y, peers=np.int8(2), loss=np.str_("huber"), **given).save(tmp_path)

    assert results(tmp_path)[0]["settings"].items() >= given.items()


def test_what_was_made_of_an_earlier_result_is_set_aside(fits, folder, monkeypatch):
    monkeypatch.chdir(folder)
    before = contents(folder)
    fits[0].save(".")
    assert contents(folder) == before  # the same result keeps its report

    fits[1].save(".")

    assert sorted(os.listdir()) == [
        *("coefficients.csv", "cv.previous.csv", "evaluation.previous.json", "model.json"),
        *("notes.txt", "report.previous.html", "run.json"),
    ]
    assert contents(folder)["report.previous.html"] == before["report.html"]


def test_a_value_that_cannot_be_written_changes_nothing(fits, folder):
    before = contents(folder)
    with pytest.raises(InputError, match="can't be saved"):
        dataclasses.replace(fits[1], record=fits[1].record | {"mine": object()}).save(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["run.json", "coefficients.csv", "cv.previous.csv"])
def test_a_folder_in_a_files_place_changes_nothing(fits, folder, name):
    (folder / name).unlink(missing_ok=True)
    (folder / name).mkdir()
    before = contents(folder)
    with pytest.raises(InputError, match=f"{name} can't be written"):
        fits[1].save(folder)
    assert contents(folder) == before and (folder / name).is_dir()


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failure_at_any_step_leaves_one_whole_result(fits, folder, monkeypatch, call, failure):
    before, real = contents(folder), getattr(os, call)
    for step in itertools.count():
        calls = itertools.count(step, -1)

        def failing(*arguments, calls=calls):
            real(*arguments)
            if next(calls) == 0:
                raise failure

        with monkeypatch.context() as patch:
            patch.setattr(os, call, failing)
            try:
                fits[1].save(folder)
            except (InputError, KeyboardInterrupt):
                if contents(folder) == before:
                    continue
        break

    record, model = results(folder)
    assert step >= 3 and (record["job"], model) == (fits[1].record["job"], fits[1].model.to_json())
    assert not (folder / "cv.csv").exists()


def test_a_kill_never_leaves_old_files_beside_new_ones(fits, folder, tmp_path):
    program = [sys.executable, "-c", KILLED]
    subprocess.run(program, input=pickle.dumps(fits[1]), cwd=tmp_path, check=True)
    *killed, finished = sorted(tmp_path.glob("killed-*"), key=lambda path: int(path.name[7:]))

    def result_in(path):
        return {pair for pair in contents(path, "[!.]*").items() if "previous" not in pair[0]}

    assert len(killed) > 6
    old, new = result_in(folder), result_in(finished)
    for path in killed:
        left = result_in(path)
        assert left <= old or left <= new
        assert "notes.txt" in dict(left) and ("run.json" not in dict(left) or left in (old, new))
        fits[1].save(path)
        assert result_in(path) == new and not list(path.glob(".*"))


def test_links_and_permissions_are_kept(fits, folder, tmp_path):
    (folder / "model.json").rename(tmp_path / "served.json")
    (folder / "model.json").symlink_to(tmp_path / "served.json")
    (folder / "run.json").chmod(0o600)

    fits[1].save(folder)

    assert (folder / "model.json").is_symlink() and results(folder)[1] == fits[1].model.to_json()
    assert (folder / "run.json").stat().st_mode & 0o777 == 0o600
