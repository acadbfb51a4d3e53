"""What a query's text and values mean, on SQLite and on a real PostgreSQL."""

import contextlib
import re
import sqlite3

import pytest
from adbc_driver_postgresql import dbapi

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.readers.databases import Database
from dsadmm.data.sites.pipeline import encode_alone
from dsadmm.task import Task
from tests.data.files import dense
from tests.data.test_databases import postgres, sqlite  # noqa: F401
from tests.processes import Peers, dsadmm, results

TYPES = [
    "CREATE DOMAIN price AS money",
    "CREATE DOMAIN list_price AS price",
    "CREATE DOMAIN ratio AS numeric NOT NULL",
    "CREATE TYPE grade AS ENUM ('1.025', '2.5')",
    "CREATE EXTENSION citext",
]
CITIES = {
    "LATIN1": "Zürich",
    "WIN1251": "Москва",
    "EUC_JP": "東京",
    "UTF8": "Łódź",
}


def execute(url, *statements):
    with dbapi.connect(url, autocommit=True) as link, link.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)


def create(server, name, encoding, *statements):
    execute(server, f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    url = server.removesuffix("postgres") + name
    execute(url + "?client_encoding=UTF8", *statements)
    return url


@pytest.fixture(scope="module")
def server(postgres):  # noqa: F811
    execute(postgres.url, *TYPES)
    return postgres.url


@pytest.fixture
def file(sqlite):  # noqa: F811
    return sqlite


def encoded(url, query, **options):
    shard, encoding = encode_alone(Database(url, query).read(), ReadOptions(**options), Task())
    return dense(shard.X).tolist(), encoding.feature_names


def beside_numbers(expression):
    return f"SELECT {expression} AS x, n AS z, n AS y FROM generate_series(1, 2) AS n"


def cells(url, query):
    return [column.tolist() for column in Database(url, query).read().columns]


@pytest.mark.parametrize("encoding", CITIES)
def test_a_query_means_the_same_in_each_encoding(server, monkeypatch, encoding):
    city = CITIES[encoding]
    rows = f"""CREATE TABLE t AS SELECT unnest(ARRAY['{city}', 'Bern']) AS "{city}" """
    url = create(server, encoding.lower(), encoding, rows)
    settings = ["", "?client_encoding=LATIN1", "?options=-c%20client_encoding%3DSQL_ASCII&"]
    for variable, setting in [("", ""), ("nonsense", ""), *(("WIN1252", s) for s in settings)]:
        if variable:
            monkeypatch.setenv("PGCLIENTENCODING", variable)
        assert cells(url + setting, f"""SELECT * FROM t WHERE "{city}" <> '{city}'""") == [["Bern"]]
        table = Database(url + setting, "TABLE t").read()
        assert (table.header, table.columns[0].tolist()) == ([city], [city, "Bern"])
    if encoding != "UTF8":
        with pytest.raises(InputError, match="character that the database's encoding lacks"):
            cells(url, "SELECT '🙂'")


def test_a_database_that_declares_no_encoding(server):
    url = create(server, "undeclared", "SQL_ASCII", "CREATE TABLE t (x text, z numeric, y int)")
    execute(url, r"INSERT INTO t VALUES (E'Z\374rich', 1.5, 1), ('Bern', 2, 2), ('Bern', 3, 4)")
    assert encoded(url, "TABLE t", ignore="x")[0] == [[1.5], [2], [3]]
    with pytest.raises(InputError, match="row 1, column 'x' holds bytes") as refusal:
        encoded(url, "TABLE t")
    cast = re.search("select (.*), or leave", str(refusal.value))[1]
    assert cells(url, f"SELECT {cast} FROM t") == [["Zürich", "Bern", "Bern"]]
    (notice,) = Database(url, "SELECT y FROM t WHERE x <> 'Zürich'").read().notices
    assert (notice.code, notice.severity) == ("database-without-encoding", "warning")


NUMBERS = {
    "1.025::numeric": 1.025,
    "1.025::ratio": 1.025,
    "1.025::float8": 1.025,
    "1.125::real": 1.125,
    "1e-20::numeric": 1e-20,
    "1e30::numeric": 1e30,
    "12.34::money": 12.34,
    "(-1234.5)::list_price": -1234.5,
    "4000000000::oid": 4e9,
    "7::smallint": 7,
    "true": 1,
    "'1.025'::json": 1.025,
    """'{"dose": 1.025}'::jsonb -> 'dose'""": 1.025,
}


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_each_kind_of_number_is_read_as_its_value(server, decimal):
    selected = ", ".join(f"{expression} AS x{j}" for j, expression in enumerate(NUMBERS))
    query = f"SELECT {selected}, n FROM generate_series(1, 2) AS n"
    assert encoded(server, query, decimal=decimal)[0] == [list(NUMBERS.values())] * 2


def test_a_decimal_comma_in_text_leaves_the_numbers_alone(server):
    query = "SELECT * FROM (VALUES ('1,5', 1.025, 1), ('2,25', 'NaN', 2), ('3,5', 3.025, 3)) AS t"
    X, _ = encoded(server, query)
    assert [[1.5, 1.025], [2.25, pytest.approx(2.025)], [3.5, 3.025]] == X


@pytest.mark.parametrize(
    ("expression", "category"),
    [
        ("'1.025'::grade", "1.025"),
        ("'Zürich'::citext", "Zürich"),
        ("'a'::char(3)", "a"),
        ("""'"red"'::jsonb""", "red"),
    ],
)
def test_each_kind_of_text_gives_categories(server, expression, category):
    assert encoded(server, beside_numbers(expression), decimal=",")[1] == (f"x={category}", "z")


def test_long_codes_are_not_run_together(server):
    _, names = encoded(server, beside_numbers("12345678901234567890 + n"), categorical="x")
    assert names == ("x=12345678901234567891", "x=12345678901234567892", "z")


@pytest.mark.parametrize(
    "expression",
    [
        "interval '1 month 2 days'",
        "interval '3000000 hours'",
        "date '2020-01-02'",
        "date 'infinity'",
        "timestamptz 'infinity'",
        "time '24:00'",
        "timetz '03:00+01'",
        "ARRAY[1.5]",
        "int4range(1, 5)",
        "B'101'",
        "'12'::bytea",
        "point(1, 2)",
        "'10.0.0.1'::inet",
        "'1'::xid8",
        "'=r/site'::aclitem",
        """'{"name": 2}'::jsonb""",
        "(SELECT r FROM (SELECT 1 AS name, 2) AS r)",
    ],
)
def test_another_type_is_refused_only_if_used_and_its_cast_works(server, expression):
    query = beside_numbers(expression)
    assert encoded(server, query, ignore="x")[0] == [[1], [2]]
    with pytest.raises(InputError, match=r"column 'x' holds .*--ignore") as refusal:
        encoded(server, query)
    cast = re.search(r" (?:as|days) in (.*?), (?:or leave|keep)", str(refusal.value))[1]
    assert not Database(server, f"SELECT {cast} FROM ({query}) AS q").read().unusable


def test_one_message_names_all_such_columns(server):
    query = "SELECT now() - now() AS stay, now() AS seen, 1 AS z, 2 AS y"
    with pytest.raises(InputError, match="--ignore stay,seen"):
        encoded(server, query)


def test_dates_may_be_categories_and_the_order_of_rows_is_kept(server):
    query = "SELECT date '2020-01-01' + n AS x, n FROM generate_series(1, 2) AS n ORDER BY n DESC"
    assert encoded(server, query, categorical="x") == (
        [[0, 1], [1, 0]],
        ("x=2020-01-02", "x=2020-01-03"),
    )


@pytest.mark.parametrize(
    "ending", [" -- it's done", "; -- done;\n", " /* a; b */ ;", ";;\n", "; /* a */ -- b", "\n--"]
)
def test_a_query_may_end_in_a_comment(server, file, ending):
    for url in (server, file):
        assert cells(url, "-- first\nSELECT 'a; -- b'" + ending) == [["a; -- b"]]


def test_what_only_looks_like_an_ending_is_kept(server):
    query = r"""SELECT $q$ $$; -- $q$ AS "a;--", E'\'; --' AS b$c$; /* a /* b */ ' */"""
    assert cells(server, query) == [["$$; --"], ["'; --"]]


@pytest.mark.parametrize(
    "query",
    [
        "-- nothing",
        "SELECT 1; DELETE FROM trial",
        "SELECT 1; -- and\nDELETE FROM trial",
        "WITH gone AS (DELETE FROM trial RETURNING 1) SELECT * FROM gone",
        "WITH one AS (SELECT 1) DELETE FROM trial",
        "INSERT INTO trial SELECT * FROM trial RETURNING 1",
        "UPDATE trial SET weeks = (SELECT 1) RETURNING 1",
        "CREATE TEMP TABLE copied AS SELECT 1",
        "SELECT 1 INTO copied",
        "COPY trial TO '{other}'",
        "ATTACH '{other}' AS other",
        "VACUUM INTO '{other}'",
        "VACUUM INTO (SELECT '{other}')",
        "PRAGMA query_only = OFF",
        "SELECT load_extension('{other}')",
    ],
)
def test_what_is_not_a_plain_select_is_refused(server, file, tmp_path, query):
    for url in (server, file):
        before = cells(url, "SELECT count(*), sum(weeks) FROM trial")
        with pytest.raises(InputError):
            cells(url, query.format(other=tmp_path / "other"))
        assert cells(url, "SELECT count(*), sum(weeks) FROM trial") == before
    assert not (tmp_path / "other").exists()


def run_in_sqlite(url, script):
    with contextlib.closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
        connection.executescript(script)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT value FROM json_each('[1.5, 2]')", [1.5, 2]),
        ("SELECT atom FROM json_tree('[[3]]') WHERE atom", [3]),
        ("SELECT name FROM pragma_table_info('trial') LIMIT 1", ["dose"]),
        ("SELECT body FROM notes('fever')", ["high fever"]),
        ("SELECT id FROM boxes WHERE low < 2", [7]),
    ],
)
def test_sqlites_table_functions_and_virtual_tables(file, query, expected):
    run_in_sqlite(
        file,
        "CREATE VIRTUAL TABLE notes USING fts5(body); INSERT INTO notes VALUES ('high fever');"
        "CREATE VIRTUAL TABLE boxes USING rtree(id, low, high); INSERT INTO boxes VALUES (7, 1, 3)",
    )
    assert cells(file, query) == [expected]


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_sqlite_column_of_numbers_and_text(file, decimal):
    query = "VALUES (1.025, 1), ('2,5', 2), (0.5, NULL), (1e-7, 3), (4, 5), ('3,25', 4)"
    assert encoded(file, query, decimal=decimal)[0] == [[1.025], [2.5], [1e-7], [4], [3.25]]


def test_sqlite_text_that_is_not_utf8_matters_only_if_used(file):
    query = "SELECT 'a' AS x, 1 AS z, 1 UNION ALL SELECT CAST(x'5afc' AS TEXT), 2, 3"
    assert encoded(file, query, ignore="x")[0] == [[1], [2]]
    with pytest.raises(InputError, match=r"row 2, column 'x' holds blobs.*hex"):
        encoded(file, query)


@pytest.mark.slow
def test_a_peer_fits_the_values_that_a_latin1_database_holds(server, tmp_path):
    url = create(
        server,
        "ward",
        "LATIN1",
        "CREATE TABLE stays AS SELECT (ARRAY['Zürich', 'Genève', 'Bern'])[1 + n % 3] AS city, "
        "1.025 + n AS dose, (n + 0.34)::money AS fee, n * interval '1 day' AS stay, n % 7 AS y "
        "FROM generate_series(1, 60) AS n",
    )
    query = "SELECT * FROM stays WHERE city <> 'Zürich' ORDER BY dose; -- the cohort"
    with Peers(tmp_path, 2, lambda i: ("--data", url, "--query", query)) as peers:
        submit = ("submit", *peers.flags, "--decimal", ",", "--out", tmp_path / "out")
        refusal = dsadmm(*submit, expect=2)
        dsadmm(*submit, "--ignore", "stay")
    assert "extract(epoch FROM stay)" in " ".join((refusal.stdout + refusal.stderr).split())
    city, dose, fee = results(tmp_path / "out")[1]["encoding"]["columns"]
    assert city["categories"] == ["Bern", "Genève"]
    assert [*dose["fill"], *fee["fill"]] == pytest.approx([31.025, 30.34])
