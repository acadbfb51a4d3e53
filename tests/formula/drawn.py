"""Seeded texts, trees and formulas."""

import copy

_TOKENS = (
    *("a", "x", "`a b`", "arm", ".", "0", "1", "2.5", "1e400", "'t'", '"', "`", "NA", "TRUE", "é"),
    *("+", "-", "*", "/", ":", "^", "~", "%in%", "%o%", "==", "<", "!", "&", "|", "=", ",", " "),
    *("(", ")", "log(", "I(", "ns(", "c(", "factor(", "offset(", "Surv(", "knots =", "strata("),
    *("\n", "\x00", "\x1b[2J", "\ud800", "\\", "$", "[", ";", "#", "²", "٣"),
)
_SHAPES = (
    *("{} + {}", "{} - {}", "{} * {}", "{}/{}", "({})^({})", "-({})", "({}) %% ({})"),
    *("({} > {})", "({} == {})", "({} & {})", "({} | {})", "(!{})", "(({}) %in% c(1, -2))"),
    *("log({})", "sqrt({})", "exp({})", "pmax({}, {})", "ifelse({}, {}, {})", "is.na({})"),
    *("I({})", "factor({})", "(({}) %in% 'b')", "log({}, base = {})"),
)
_LEAVES = ("x", "x", "gaps", "arm", "0", "2", "0.5", "NA", "TRUE", "'a'")
_JUNK = (None, 1, 10**400, float("nan"), "", "x", "eval", "~", ":", ".", "c", "ns", [], {}, True)


def drawn_expression(rng, depth=3):
    """Return an expression that is right in its syntax, though perhaps not in its types."""
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(_LEAVES)
    return rng.choice(_SHAPES).format(*(drawn_expression(rng, depth - 1) for _ in range(3)))


def drawn_text(rng):
    """Return a heap of tokens, or an expression with up to two tokens put in at random."""
    if rng.random() < 0.3:
        return "".join(rng.choices(_TOKENS, k=rng.randint(0, 8)))
    text = drawn_expression(rng)
    for _ in range(rng.randint(0, 2)):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice(_TOKENS) + text[at + rng.randint(0, 1) :]
    return text


def damaged(tree, rng):
    """Return a tree in JSON, with one entry replaced, removed or added."""
    tree = copy.deepcopy(tree)
    containers, entries = [tree], []
    for container in containers:
        for key in list(container) if isinstance(container, dict) else range(len(container)):
            entries.append((container, key))
            if isinstance(container[key], dict | list):
                containers.append(container[key])
    container, key = rng.choice(entries)
    choice = rng.random()
    if choice < 0.6:
        container[key] = rng.choice(_JUNK)
    elif choice < 0.8:
        del container[key]
    elif isinstance(container, dict):
        container["keywords"] = {"x": {"column": "x"}}
    else:
        container.append({"value": 1})
    return tree


# Each variable in R's spelling, and in patsy's.
_VARIABLES = {
    "a": "a",
    "b": "b",
    "factor(k)": "C(k)",
    "I(x > 0.3)": "I(x > 0.3)",
    "x": "x",
    "log(z)": "np.log(z)",
    "sqrt(u)": "np.sqrt(u)",
    "I(v^2 - z/2)": "I(v**2 - z/2)",
}


def drawn_formula(rng):
    """Return the right side of a formula in R's spelling, and in patsy's."""

    def term(depth):
        if depth == 0 or rng.random() < 0.25:
            return f"{{{rng.randrange(len(_VARIABLES))}}}"
        return f"({term(depth - 1)} {rng.choice('+:*/:')} {term(rng.randrange(depth))})"

    shape = " + ".join(term(rng.randint(0, 2)) for _ in range(rng.randint(2, 3)))
    if rng.random() < 0.4:
        shape = f"{shape} - {term(0)} + w"
    shape = rng.choice(["{}", "{}", "0 + {}", "{} - 1"]).format(shape)
    return shape.format(*_VARIABLES), shape.format(*_VARIABLES.values())
