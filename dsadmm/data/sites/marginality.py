"""Decide in which terms a variable of categories needs a feature for its reference level too.

This is R's rule of marginality. In `dose + dose:arm`, the term `dose:arm` needs no slope for the
reference arm, since `dose` is that slope. Without `dose`, each arm needs its own. In general, the
reference level is left out of a term if the term without that variable, which is its *margin*, is
already in the model. The margin of a main effect is the intercept.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence


def all_levels_needed(
    terms: Sequence[tuple[str, ...]], categorical: Collection[str], has_constant: bool
) -> list[tuple[int, str]]:
    """Return each term's place and each of its variables whose margin the model lacks.

    A margin is in the model if an earlier term has the same numbers, and at least its categories:
    the indicators of the further categories add up to 1. R also accepts an earlier term with
    further numbers, as `x:z` for the margin `x` of `x:arm`, and so loses a slope. This does not.
    """
    # A term's key is its variables of numbers, and its entry is its variables of categories.
    earlier: dict[tuple[str, ...], list[set[str]]] = defaultdict(list)
    if has_constant:
        earlier[()].append(set())
    needed = []
    for place, term in sorted(enumerate(terms), key=lambda pair: len(pair[1])):
        numbers = tuple(sorted(name for name in term if name not in categorical))
        categories = {name for name in term if name in categorical}
        for name in sorted(categories):
            margin = categories - {name}
            if not any(margin <= others for others in earlier[numbers]):
                needed.append((place, name))
        earlier[numbers].append(categories)
    return needed
