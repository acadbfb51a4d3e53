import bz2
import functools
import hashlib
import re
import threading
from dataclasses import replace
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from benchmarks import datasets, download
from benchmarks.datasets import DataFile

CONTENTS = b"+1 1:1\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The URL of a local server of the folder `served`."""
    (tmp_path / "served").mkdir()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def files(server, monkeypatch):
    """Takes the place of the list of public files, so that no test leaves this machine."""
    files = {"a1a": DataFile(f"{server}/a1a", "its makers", hashlib.sha256(CONTENTS).hexdigest())}
    monkeypatch.setattr(datasets, "FILES", files)
    monkeypatch.setattr(download, "FILES", files)
    return files


@pytest.fixture
def fetch(files, tmp_path):
    def run(*options):
        arguments = [str(tmp_path / "data"), *options]
        return CliRunner().invoke(download.main, arguments, catch_exceptions=False)

    return run


def test_a_file_is_fetched_once(fetch, tmp_path):
    (tmp_path / "served" / "a1a").write_bytes(CONTENTS)
    result = fetch()
    assert result.exit_code == 0 and "its makers" in result.output
    (tmp_path / "served" / "a1a").unlink()
    assert "already there" in fetch().output
    assert (tmp_path / "data" / "a1a").read_bytes() == CONTENTS


@pytest.mark.parametrize(("served", "message"), [(CONTENTS[:-1], "wrong SHA-256"), (None, "404")])
def test_a_wrong_or_missing_file_is_not_saved(served, message, fetch, tmp_path):
    if served:
        (tmp_path / "served" / "a1a").write_bytes(served)
    result = fetch()
    assert result.exit_code == 1 and message in result.output
    assert not (tmp_path / "data").exists()


def test_another_file_of_that_name_is_left_alone(fetch, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "a1a").write_text("mine")
    assert "Move it away" in fetch().output
    assert (tmp_path / "data" / "a1a").read_text() == "mine"


def test_a_file_that_cannot_be_converted_does_not_stop_the_next(fetch, files, tmp_path):
    (tmp_path / "served" / "a1a").write_bytes(CONTENTS)
    files["next"] = files["a1a"]
    files["a1a"] = replace(files["a1a"], convert=bz2.decompress)
    result = fetch()
    assert result.exit_code == 1 and "missing or wrong: a1a\n" in result.output
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["next"]


def test_a_mirror_serves_files_that_are_already_converted(fetch, files, server, tmp_path):
    (tmp_path / "served" / "a1a").write_bytes(CONTENTS)
    files["a1a"] = replace(files["a1a"], url=f"{server}/gone", convert=bz2.decompress)
    assert fetch("--source", server).exit_code == 0
    assert (tmp_path / "data" / "a1a").read_bytes() == CONTENTS


def as_published(shared_data, name):
    """A file of the test data, in the form in which its URL serves it."""
    if name == "news20_classes_1_2":
        return (shared_data / "news20.bz2").read_bytes()
    contents = (shared_data / name).read_bytes()
    if name == "colon-cancer.libsvm":
        return re.sub(rb"\d+:", b"", contents).replace(b"\n", b" \n")
    if name == "cnsim/CNSIM1.csv":
        return contents.replace(b"\n", b"\r\n")
    return contents


@pytest.mark.parametrize(("name", "file"), datasets.FILES.items(), ids=datasets.FILES)
def test_a_download_is_the_test_data(name, file, fetch, files, shared_data, tmp_path):
    (tmp_path / "served" / "a1a").write_bytes(as_published(shared_data, name))
    files[name] = replace(file, url=files.pop("a1a").url)
    assert fetch().exit_code == 0
    assert (tmp_path / "data" / name).read_bytes() == (shared_data / name).read_bytes()
