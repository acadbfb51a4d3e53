import pytest

from dsadmm.errors import InputError
from dsadmm_orchestrator.jobs.inventory import read_inventory
from tests.deploy.pages import blocks

TWO = "peers: [{name: a, address: 'a:1'}, {name: b, address: 'b:1'}]\n"


def shares(a, b):
    return TWO.replace("'a:1'", f"'a:1', share: {a}").replace("'b:1'", f"'b:1', share: {b}")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "inventory.yaml").write_text(text, encoding)
        return read_inventory(tmp_path / "inventory.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_in_the_docs(read, encoding):
    inventory = read(blocks("reference/inventory.md", "yaml")[0], encoding)
    assert inventory.names == ["north", "south", "west"]
    assert inventory.addresses[2] == "[2001:db8::7]:7070"
    assert (inventory.edges, inventory.W) == ([(0, 1), (1, 2)], None)
    assert inventory.shares == [0.5, 0.25, 0.25]


def test_names_stay_text_and_numbers_may_be_fractions(read):
    inventory = read(
        "peers:\n- {name: no, address: 'a:1'}\n- {name: 01, address: '1:20'}\n"
        "W: [[2/3, 1/3], [1/3, 6667e-4]]"
    )
    assert (inventory.names, inventory.edges, inventory.shares) == (["no", "01"], None, None)
    assert inventory.W.tolist() == [[2 / 3, 1 / 3], [1 / 3, 0.6667]]


def test_rounded_shares_are_made_to_sum_to_one(read):
    assert sum(read(shares(0.3333, 0.6666)).shares) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must be a mapping"),
        ("peers: [", "line 1: not valid YAML"),
        ("\0", "not a YAML file"),
        ("- " * 2000, "not a YAML file"),
        ("peers: []", "list of 1 to"),
        ("format_version: 2\nsites: []", "format_version is '2'"),
        (TWO + "egdes: []", "unknown key 'egdes'"),
        (TWO + TWO, "'peers' appears 2 times"),
        ("peers: [{name: a}]", "peer 1 has no address"),
        ("peers: [{name: a, address: host}]", "not an address"),
        ("peers: [{name: a, address: [1]}]", "must be HOST:PORT"),
        ("peers: [{name: ../a, address: 'a:1'}]", "can't be a name"),
        (TWO.replace("name: b", "name: A"), "name 'a' appears 2 times"),
        (TWO.replace("b:1", "a:1"), "address 'a:1' appears 2 times"),
        (TWO + "edges: [a, b]", "pairs of names"),
        (TWO + "edges: [[a, c]]", "'c', which is not one of the peers"),
        (TWO + "edges: [[a, a]]", "joins a to itself"),
        (TWO + "edges: []\nW: []", "not both"),
        (TWO + "W: [[1, 0]]", "2 rows of 2"),
        (TWO + "W: [[1, 0], [1/0, 1]]", "row of W for b"),
        (TWO.replace("'a:1'", "'a:1', share: 1"), "b has no share"),
        (shares(1, 1), "sum to 2"),
        (shares(2, -1), "share of b"),
        (shares("nan", 1), "share of a"),
    ],
    ids=lambda value: value[-30:].replace("\0", "NUL"),
)
def test_mistakes_are_named(read, text, cause):
    with pytest.raises(InputError, match=f"inventory.yaml.*{cause}"):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_inventory(tmp_path / "none")
