"""Numbers that are no measurements: sentinels, ids and codes."""

import io

import numpy as np
import pandas as pd
import pytest

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.task import Task
from tests.data.files import notice, read, read_sites, write

RNG = np.random.default_rng(0)


def table(**columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame(columns | {"y": np.arange(rows) % 7 / 2}).to_csv(index=False)


def warnings_of(folder, content, **options):
    return [n.code for n in read(folder, content, **options)[2].notices if n.is_warning]


@pytest.mark.parametrize(
    "sentinel",
    ["-2147483648", "2147483647", "-32768", "65535", "4294967295", "-3.4028235e+38", "1e+30"],
)
@pytest.mark.parametrize("others", [[54, 61, 47], [54, 61, 47, 70, 58] * 400])
def test_one_sentinel_is_noticed_in_a_file_of_any_size(tmp_path, sentinel, others):
    content = table(age=[*others, sentinel])
    advice = notice(read(tmp_path, content)[2], "possible-missing-code")
    assert advice.endswith(f"--missing age={sentinel}")
    assert warnings_of(tmp_path, content, missing=f"age={sentinel}") == ["cells-filled"]


@pytest.mark.parametrize(
    ("values", "count"),
    [([54, -(2**31), 61], 1), ([1, 1, 1, -(2**31)], 1), ([5, 2**31 - 1, -(2**31), 6], 2)],
)
def test_the_limit_of_a_type_needs_little_to_compare_with(tmp_path, values, count):
    assert warnings_of(tmp_path, table(x=values)) == ["possible-missing-code"] * count


@pytest.mark.parametrize(
    "values", [[41000, 65535, 23000, 52000], [1.5, 2.5, 3.5, 410.5], RNG.lognormal(0, 3, 300)]
)
def test_a_large_measurement_is_no_sentinel(tmp_path, values):
    assert warnings_of(tmp_path, table(x=values)) == []


def test_a_site_quotes_the_limit_of_a_type_but_no_other_far_value(tmp_path):
    def advice(value):
        encoding = read_sites(tmp_path, [table(x=[54, 61, 47, value])])[2]
        return notice(encoding, "possible-missing-code")

    assert "--missing x=-2147483648" in advice(-(2**31))
    assert "7654321" not in advice(7654321)


@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_options_and_notices_spell_a_32_bit_float_as_it_was_typed(tmp_path, kind):
    frame = pd.DataFrame({"bmi": np.float32([22, 99.9, 31, 99.9, 25]), "y": [0, 1, 0, 1, 2]})
    stream = io.BytesIO()
    if kind == "stata":
        frame.to_stata(stream, write_index=False)
    else:
        frame.to_parquet(stream)
    content = stream.getvalue()

    assert notice(read(tmp_path, content)[2], "possible-missing-code").endswith("bmi=99.9")
    assert read(tmp_path, content, missing="bmi=99.9")[0] == [[22], [26], [31], [26], [25]]
    assert read(tmp_path, content, recode="bmi:99.9=40")[0] == [[22], [40], [31], [40], [25]]


def test_a_whole_number_does_not_match_its_nearest_32_bit_float(tmp_path):
    content = table(x=[2**24, 2**24 + 1, 2**24 + 4])
    assert read(tmp_path, content, missing=str(2**24 + 1))[0][0] == [2**24]


@pytest.mark.parametrize("name", ["patient_id", "ID", "SubjectID", "subject", "USUBJID"])
@pytest.mark.parametrize("spell", [int, "P{}".format])
def test_an_id_that_rows_share_is_pointed_to_clusters(tmp_path, name, spell):
    content = table(**{name: [spell(1001 + row // 4) for row in range(120)]})
    assert f"--cluster {name}," in notice(read(tmp_path, content)[2], "repeated-ids")


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("gender_concept_id", [8507, 8532]),
        ("condition_concept_id", range(201820, 201850)),
        ("race", [0, 8515, 8516, 8527]),
        ("region_code", [1, 2, 3]),
        ("site_id", [1, 2, 3]),
    ],
)
def test_codes_are_pointed_to_categories(tmp_path, name, codes):
    content = table(**{name: RNG.choice(codes, 200)})
    assert f"--categorical {name}" in notice(read(tmp_path, content)[2], "codes-as-numbers")
    assert warnings_of(tmp_path, content, categorical=name) == []


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("number", range(1, 15)),
        ("year", [2019, 2021, 2023]),
        ("dose", [5000, 7500, 10000]),
        ("lipid", range(100, 130)),
        ("sex_code", [0, 1]),
    ],
)
def test_quantities_that_repeat_get_no_notice(tmp_path, name, values):
    assert warnings_of(tmp_path, table(**{name: RNG.choice(values, 200)})) == []


@pytest.mark.parametrize(("rows_each", "expected"), [(4, ["repeated-ids"]), (1, [])])
def test_an_id_that_is_left_out_still_matters_to_standard_errors(tmp_path, rows_each, expected):
    path = write(tmp_path, table(patient_id=np.arange(120) // rows_each, x=RNG.normal(size=120)))

    def codes(task):
        return [n.code for n in load(path, ReadOptions(columns="x"), task)[1].notices]

    assert codes(Task(inference=True)) == expected
    assert codes(Task()) == []
