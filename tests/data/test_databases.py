"""Peers that read from SQLite and from a real PostgreSQL, and `dsadmm describe`."""

import contextlib
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

import pytest
from adbc_driver_postgresql import dbapi

from dsadmm import InputError
from dsadmm.data.readers.databases import Database
from tests.conftest import skip_outside_ci
from tests.data.test_other_formats import COLUMNS, FRAME
from tests.processes import Peers, dsadmm, results

PASSWORD = "zebra@quartz"
QUERY = "SELECT * FROM trial ORDER BY pain, weeks"
ROWS = ", ".join(repr(row).replace("None", "NULL") for row in zip(*COLUMNS.values(), strict=True))
SET_UP = [
    "CREATE TABLE trial (dose numeric(4, 2), arm text, weeks integer, pain double precision)",
    f"INSERT INTO trial VALUES {ROWS}",
]


class Postgres:
    """A cluster of its own, on loopback. PostgreSQL refuses to run as root."""

    def __init__(self, programs, folder):
        self._programs, self._folder = programs, folder
        self._user = "postgres" if os.getuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.url = f"postgresql://site:{quote(PASSWORD)}@127.0.0.1:{self._port}/postgres"
        (folder / "password").write_text(PASSWORD)
        self._run("initdb", "--no-sync", "-U", "site", "-A", "scram-sha-256", "--pwfile=password")

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k '' -F"
        self._run("pg_ctl", "start", "--log", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--mode", "fast")

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "cluster", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, timeout=120)


@pytest.fixture(scope="module")
def postgres():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        skip_outside_ci("Debian's postgresql package is not installed")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(found[-1].parent, Path(folder))
        server.start()
        try:
            with dbapi.connect(server.url, autocommit=True) as link, link.cursor() as cursor:
                for statement in SET_UP:
                    cursor.execute(statement)
            yield server
        finally:
            server.stop()


@pytest.fixture
def sqlite(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "site.db")) as connection:
        connection.executescript(";".join(SET_UP))
    return f"sqlite:///{tmp_path / 'site.db'}"


def test_both_databases_give_the_files_model_and_no_password(tmp_path, postgres, sqlite):
    FRAME.iloc[list(range(8)) * 2].to_csv(tmp_path / "twice.csv", index=False)
    dsadmm("run", tmp_path / "twice.csv", "--backend", "simulated", "--out", tmp_path / "file")
    urls = [postgres.url, sqlite]
    with Peers(tmp_path, 2, lambda i: ("--data", urls[i], "--query", QUERY)) as peers:
        postgres.stop()
        try:
            refusal = dsadmm("submit", *peers.flags, "--out", tmp_path / "out", expect=2)
        finally:
            postgres.start()
        done = dsadmm("submit", *peers.flags, "--out", tmp_path / "out")
        described = dsadmm("describe", *peers.flags).stdout

    shown = refusal.stdout + refusal.stderr
    assert "peer site-0" in shown and "the database can't be reached" in shown
    (record, model), (expected, expected_model) = (results(tmp_path / o) for o in ("out", "file"))
    assert record["objective"] == pytest.approx(expected["objective"], rel=1e-6)
    assert model["encoding"]["columns"] == expected_model["encoding"]["columns"]
    assert described.count("text: 'drug', 'none given', 12% missing") == 2
    (remark,) = (line for line in described.splitlines() if "!" in line)
    assert "seem to hold the same 8 rows" in remark
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"quartz" not in stored + (shown + done.stdout + done.stderr).encode()


@pytest.mark.parametrize(
    ("query", "cause"),
    [("SELECT * FROM trail", "trail"), ("DELETE FROM trial RETURNING *", "read")],
)
def test_a_query_that_fails_or_writes(postgres, sqlite, query, cause):
    for url in (postgres.url, sqlite):
        with pytest.raises(InputError, match=cause):
            Database(url, query).read()
        assert len(Database(url, QUERY).read().places) == 8


def test_an_error_quotes_no_cell_and_no_part_of_a_password(postgres):
    with pytest.raises(InputError, match="log says why") as failure:
        Database(postgres.url, "SELECT arm::integer FROM trial").read()
    assert "drug" not in str(failure.value)
    for wrong in ("quartz", "quartz%zz"):
        with pytest.raises(InputError, match="can't be reached") as failure:
            Database(postgres.url.replace(quote(PASSWORD), wrong), QUERY).read()
        assert "quartz" not in str(failure.value)


@pytest.mark.slow
def test_describe_marks_the_site_that_disagrees(tmp_path):
    for i, factor in enumerate((1, 1, 1000)):
        FRAME.assign(weeks=(FRAME.weeks + 20) * factor).to_csv(tmp_path / f"{i}.csv", index=False)
    with Peers(tmp_path, 3, lambda i: ("--data", tmp_path / f"{i}.csv")) as peers:
        lines = dsadmm("describe", *peers.flags).stdout.splitlines()
        assert not list(tmp_path.glob("site-*/jobs/*"))
    (marked,) = (line for line in lines if "! number" in line)
    assert marked.startswith("weeks") and marked.index("!") == lines[0].index("site-2")
    assert lines[-1].startswith("! column 'weeks': peer site-2 has a mean")
    assert "12% missing" in dsadmm("describe", tmp_path / "0.csv").stdout
