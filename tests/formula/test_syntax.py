"""Any text is parsed or refused with a message, and so is any tree that a peer is sent."""

import json
import random
import subprocess
import sys

import pytest

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.formula.expansion import expand
from dsadmm.data.formula.parser import parse
from dsadmm.data.formula.spelling import text_of
from dsadmm.data.formula.tree import MAX_DEPTH, MAX_NODES, to_json
from tests.formula.drawn import damaged, drawn_expression, drawn_text


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a + b + a", "a b"),
        ("a * b * c", "a b c a:b a:c b:c a:b:c"),
        ("b:a + a", "a b:a"),
        ("(a + b + c)^2 - a:c", "a b c a:b b:c"),
        ("(a + b):(c + d)", "a:c a:d b:c b:d"),
        ("a / b / c", "a a:b a:b:c"),
        ("(a + b) / c", "a b a:b:c"),
        ("a + b %in% a", "a a:b"),
        ("a - a + a", "a"),
        ("a:a", "a"),
        (". - q + a:.", "p p:a q:a"),
        (".^2", "p q p:q"),
        ("log( a )+I((a+1)*2)", "log(a) I((a + 1) * 2)"),
        ("`body mass`:splines::ns(a,Boundary.knots=0:1)", "body mass:ns(a, Boundary.knots = 0:1)"),
    ],
)
def test_terms_are_those_of_r_in_its_order(right, terms):
    found = expand(parse(right), others=["p", "q"]).terms

    assert " ".join(":".join(term) for term in found) == terms


@pytest.mark.parametrize(
    ("right", "has_intercept"),
    [("a", True), ("0 + a", False), ("a - 1", False), ("-1 + a + 1", True), ("a - 0", True)],
)
def test_the_last_word_on_the_intercept_holds(right, has_intercept):
    assert ReadOptions(formula=f"y ~ {right}").model.has_intercept is has_intercept


@pytest.mark.parametrize(
    ("option", "text", "problem"),
    [
        ("formula", "y ~ a + →* b", "not expected"),
        ("formula", "y ~ (a + b→", "ends too soon"),
        ("formula", "y ~ body →mass", "backquotes"),
        ("formula", "→y + a", "needs a ~"),
        ("formula", "y ~ a + →system('ls')", "unknown operation"),
        ("formula", "y ~ a + →poly(b, 2)", "Write the powers"),
        ("formula", "y ~ a + b→^2", r"write I\(b\^2\)"),
        ("formula", "y ~ a + →2", "only 0 and 1"),
        ("formula", "y ~ a + (1 →| site)", "no random effects"),
        ("formula", "y ~ →ns(a, df = 3)", "all its knots"),
        ("formula", "y ~ →ns(a, knots = 9, Boundary.knots = c(1, 5))", "knots inside"),
        ("formula", "y ~ log(→ns(a, Boundary.knots = 0:1))", "whole variable"),
        ("formula", "y ~ a:→offset(b)", "term of its own"),
        ("formula", "y ~ →log(a, 2, 3)", "takes these arguments"),
        ("formula", "y ~ →I(2)", "names no column"),
        ("formula", "y ~ relevel(a, ref = →2)", "in quotes"),
        ("formula", "y ~ →interaction(a, b)", "Write a:b"),
        ("formula", "y ~ factor(→interaction(a, b))", "Write a:b"),
        ("formula", "y ~ →as.Date(day)", "can only be compared"),
        ("formula", "y ~ x + age →> 50", r"Use I\(\)"),
        ("formula", "y ~ factor(a, levels = →c(2, 1))", "write relevel"),
        ("formula", "y →= a", "has ~ after its target"),
        ("where", "ward == 1 | →2", "must be a condition"),
        ("where", "age != →NA", "Write is.na"),
        ("where", "arm == →\u201cdrug\u201d", "straight quotes"),
        ("where", "age →= 3", "write =="),
        ("where", "age > 3 →and ill", "Write &"),
        ("where", "1 < age →< 3", "each comparison whole"),
        ("where", "arm == →'drug", "closing quote"),
        ("where", "age > →1e999", "too large"),
        ("where", "arm %in% c(1, →b)", "plain number"),
        ("where", "→__import__('os')", "unknown operation"),
    ],
)
def test_a_mistake_is_shown_at_its_place(option, text, problem):
    with pytest.raises(InputError, match=f"--{option}: .*{problem}") as refusal:
        ReadOptions(**{option: text.replace("→", "")})

    _, shown, caret = str(refusal.value).split("\n")
    assert shown.strip() == text.replace("→", "")
    assert caret == " " * (2 + text.index("→")) + "^"


@pytest.mark.parametrize(
    "text",
    [
        "y ~ " + "log(" * 4000 + "a" + ")" * 4000,
        "y ~ " + "-" * 5000 + "a",
        "y ~ " + "+".join(f"x{i}" for i in range(MAX_NODES)),
        "y ~ " + "*".join(f"x{i}" for i in range(40)),
        "y ~ (" + "+".join(f"x{i}" for i in range(300)) + ")^1e300",
        "y ~ a" + " " * 50_000,
    ],
    ids=["calls", "signs", "sum", "product", "power", "length"],
)
def test_a_formula_is_bounded(text):
    with pytest.raises(InputError, match=r"limit is|has over") as refusal:
        ReadOptions(formula=text)

    assert len(str(refusal.value)) < 400


def test_a_long_sum_is_not_deep():
    formula = "y ~ " + " + ".join(f"x{i}" for i in range(20 * MAX_DEPTH))

    assert len(expand(ReadOptions(formula=formula).model.right).terms) == 20 * MAX_DEPTH


def test_any_text_is_parsed_or_refused_with_a_message():
    rng = random.Random(0)
    accepted = 0
    for _ in range(4000):
        option = rng.choice(["formula", "where"])
        text = ("y ~ " if option == "formula" else "") + drawn_text(rng)
        try:
            options = ReadOptions(**{option: text})
        except InputError as error:
            assert str(error).startswith(f"--{option}: ")
            assert all(line.isprintable() for line in str(error).split("\n"))
            continue
        accepted += 1
        assert ReadOptions.from_json(json.loads(json.dumps(options.to_json()))) == options
        assert parse(text_of(options.trees[option])) == options.trees[option], text
    assert 400 < accepted < 3600


def test_any_tree_is_accepted_or_refused_with_a_message():
    rng = random.Random(1)
    refused = 0
    for _ in range(1500):
        option = rng.choice(["formula", "where"])
        text = f"I({drawn_expression(rng)} + x)"
        sent = ReadOptions().to_json()
        sent[option] = to_json(parse(f"y ~ a * {text}" if option == "formula" else text))
        sent[option] = damaged(sent[option], rng)
        try:
            options = ReadOptions.from_json(sent)
        except InputError:
            refused += 1
        else:
            assert isinstance(options.for_people().get(option, ""), str)
    assert 500 < refused < 1500


def test_a_peer_loads_no_parser():
    tree = json.dumps(ReadOptions(formula="y ~ log(x)", where="x > 1").to_json())
    program = (
        "import json, sys, dsadmm_peer.main, dsadmm.data.sites.site as site;"
        f"site.ReadOptions.from_json(json.loads({tree!r})); print('lark' in sys.modules)"
    )

    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
