"""The text in the files of Stata, SPSS and SAS, which may or may not declare an encoding."""

import struct
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.readers.files import read_file
from tests.data.files import read, write
from tests.data.test_other_formats import SAVED
from tests.processes import Peers, dsadmm, results

ROOM = b"PLACEHOLDER_"
FRAME = pd.DataFrame({"city": [ROOM.decode(), "Bern"] * 10, "y": [1.0, 2, 4, 3, 7] * 4})
SPSS_MACHINE = struct.pack("<4i", 7, 3, 4, 8)


def file_with(folder, kind, text, **options):
    """A file whose first city is these bytes."""
    getattr(pyreadstat, f"write_{kind}")(FRAME, path := folder / "written", **options)
    return path.read_bytes().replace(ROOM, text.ljust(len(ROOM), b"\0" if kind == "dta" else b" "))


def with_code_page(sav, number):
    at = sav.index(SPSS_MACHINE) + len(SPSS_MACHINE) + 28
    return sav[:at] + struct.pack("<i", number) + sav[at + 4 :]


def city(folder, content, **options):
    """The category that is not Bern, and the notices' codes."""
    table = read_file(write(folder, content), ReadOptions(**options))
    (other,) = set(table.columns[0].tolist()) - {"Bern"}
    return other, [notice.code for notice in table.notices]


def test_a_transport_file_in_a_code_page_is_guessed(tmp_path):
    content = file_with(tmp_path, "xport", "Café".encode("cp1252"), file_format_version=5)
    assert city(tmp_path, content) == ("Café", ["encoding-guessed"])
    assert city(tmp_path, content, encoding="utf-16") == ("Café", ["encoding-guessed"])
    with pytest.raises(InputError, match=r"not valid utf-8.*--encoding"):
        read(tmp_path, content, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Zürich", "latin-1"), ("Łódź", "iso8859_2"), ("Genève", "mac_roman"), ("東京", "shift_jis")],
)
def test_any_name_of_an_encoding_will_do(tmp_path, text, encoding):
    content = file_with(tmp_path, "xport", text.encode(encoding))
    assert city(tmp_path, content, encoding=encoding) == (text, [])


def test_utf8_needs_no_option_even_if_a_field_cuts_it_short(tmp_path):
    assert city(tmp_path, file_with(tmp_path, "xport", "Łódź".encode()[:-1])) == ("Łód", [])


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_declared_encoding_wins(tmp_path, kind):
    content = file_with(tmp_path, kind, "Zürich".encode())
    assert city(tmp_path, content, encoding="cp1251") == ("Zürich", [])


def test_spss_declares_by_number_or_by_name_or_not_at_all(tmp_path):
    content = file_with(tmp_path, "sav", "Москва".encode("cp1251"))
    content = content.replace(struct.pack("<4i", 7, 20, 1, 5) + b"UTF-8", b"")
    assert city(tmp_path, with_code_page(content, 1251), encoding="latin1") == ("Москва", [])
    undeclared = with_code_page(content, 2)
    assert city(tmp_path, undeclared, encoding="windows_1251") == ("Москва", [])
    named = struct.pack("<4i", 7, 20, 1, 12) + b"windows-1251" + SPSS_MACHINE
    assert city(tmp_path, undeclared.replace(SPSS_MACHINE, named), encoding="cp1252")[0] == "Москва"


def test_a_declaration_that_the_text_disproves(tmp_path):
    content = file_with(tmp_path, "sav", "Zürich".encode("cp1252"))
    with pytest.raises(InputError, match=r"not in the encoding that it declares.*--encoding"):
        read(tmp_path, content)
    assert city(tmp_path, content, encoding="latin-1") == ("Zürich", ["encoding-misdeclared"])


def test_a_sas_file_may_declare_its_encoding(tmp_path):
    def arms(declaration, text, encoding):
        content = SAVED["sas7bdat"].read_bytes().replace(b"drug", text)
        content = content[:70] + bytes([declaration]) + content[71:]
        return read(tmp_path, content, encoding=encoding)[2].columns[1].categories

    assert "thé" in arms(20, "thé".encode(), "cp1251")
    assert "мазь" in arms(0, "мазь".encode("cp1251"), "windows_1251")


def test_a_sas_catalogue_has_an_encoding_of_its_own(tmp_path):
    catalogue = Path(__file__).with_name("formats.sas7bcat").read_bytes()  # ReadStat wrote it
    frame = FRAME.assign(city=[1, 2] * 10)
    pyreadstat.write_xport(frame, path := tmp_path / "xpt", variable_format={"city": "SEXF"})
    undeclared = (catalogue[:70] + b"\0" + catalogue[71:]).replace("än".encode(), b"\xe4hn")
    for content, label in ((catalogue, "Männer"), (undeclared, "Mähnner")):
        write(tmp_path, content, "formats.sas7bcat")
        encoding = read(tmp_path, path.read_bytes(), encoding="latin-1")[2]
        assert encoding.columns[0].categories == ("Frauen", label)


def test_the_labels_of_an_old_stata_file(tmp_path):
    frame, labels = FRAME.assign(city=[1, 2] * 10), {"city": {1: ROOM.decode(), 2: "Bern"}}
    pyreadstat.write_dta(frame, path := tmp_path / "old", version=12, variable_value_labels=labels)
    content = path.read_bytes().replace(ROOM, "Łódź".encode("cp1250").ljust(len(ROOM), b"\0"))
    assert city(tmp_path, content, encoding="windows_1250") == ("Łódź", [])


@pytest.mark.parametrize("version", [117, 118])
def test_statas_long_strings(tmp_path, version):
    frame = FRAME.assign(city=["Łódź", "Bern"] * 10)
    frame.to_stata(
        path := tmp_path / "long", version=version, convert_strl=["city"], write_index=False
    )
    assert city(tmp_path, path.read_bytes()) == ("Łódź", [])


@pytest.mark.slow
def test_one_encoding_serves_sites_with_different_files(tmp_path):
    (tmp_path / "0").write_bytes(file_with(tmp_path, "xport", "Zürich".encode("latin-1")))
    (tmp_path / "1").write_bytes(file_with(tmp_path, "sav", "Zürich".encode()))
    with Peers(tmp_path, 2, lambda i: ("--data", tmp_path / str(i))) as peers:
        dsadmm("submit", *peers.flags, "--encoding", "latin-1", "--out", tmp_path / "out")
    (column,) = results(tmp_path / "out")[1]["encoding"]["columns"]
    assert column["categories"] == ["Bern", "Zürich"]
