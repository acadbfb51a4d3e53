"""What the words in a column of outcomes say about which of its values is the event."""

from __future__ import annotations

import re
from enum import IntEnum
from typing import NamedTuple

from dsadmm.data.encoding.labels import label_key

_NO_AND_YES = (
    ("no", "yes"),
    ("n", "y"),
    ("f", "t"),
    ("nein", "ja"),
    ("nee", "ja"),
    ("nej", "ja"),
    ("nei", "ja"),
    ("non", "oui"),
    ("no", "si"),
    ("no", "sí"),
    ("no", "sì"),
    ("não", "sim"),
)
_DEATH = re.compile(r"dead|deaths?|died?|deceased|expired|fatal|killed|tot|verstorben|décédée?")
_OTHER_EVENT = re.compile(
    r"events?|cases?|fail(ed|ure)?|relapsed?|recur(red|rence)|progress(ed|ion)|diseased?|ill|sick"
    r"|churn(ed)?|default(ed)?|observed|uncensored|positive|present"
)
_NO_EVENT = re.compile(
    r"alive|live[ds]?|living|surviv(ed?|or|ing|al)|lebt|lebend|vivante?|controls?|healthy|well"
    r"|remission|lost|withdrawn|ongoing|negative|absent"
)
_CENSORED = re.compile(r"cens(or(ed|ing)?)?|zensiert")
_NEGATIONS = ("no", "not", "non", "none", "never", "without")
_CENSORING_NAME = re.compile(
    r"cnsr|censor|censur|zens[iu]|(\b|[lr])cens\b|\bcen\b|\b(alive|living|surviv(ed|or))\b"
)


class Sense(IntEnum):
    """How strongly a label says that the event happened.

    Of two labels, the one with the greater value is surely the event if it leads by 2 or more.
    """

    DENIES = -2  # "censored", "no relapse": whatever the other label is, it is the event
    SUGGESTS_NONE = -1  # "alive"
    UNKNOWN = 0
    NAMES_EVENT = 1  # "died"


class Reading(NamedTuple):
    """Which of two labels is the event, to judge by their words."""

    event: str
    is_sure: bool


def the_yes(first: str, second: str) -> str | None:
    """Return the label that says yes, if the other says no."""
    keys = label_key(first), label_key(second)
    if keys in _NO_AND_YES:
        return second
    if keys[::-1] in _NO_AND_YES:
        return first
    return None


def read_words(first: str, second: str) -> Reading | None:
    """Return the label whose words are more like an event's, or None if neither's are.

    One known word is not enough to be sure. Beside "died", "discharged" may be the event.
    """
    lead = sense_of(first) - sense_of(second)
    if not lead:
        return None
    return Reading(first if lead > 0 else second, is_sure=abs(lead) >= 2)


def sure_event(first: str, second: str) -> str | None:
    """Return the label that is the event, if the words of the two leave no doubt."""
    reading = read_words(first, second)
    if reading is None or not reading.is_sure:
        return None
    return reading.event


def sense_of(label: str) -> Sense:
    """Judge a label by its first known word, so that "alive with disease" is no event."""
    words = _words(label)
    sense = _sense_of_words(words)
    # The "non" of "non-fatal stroke" or "non-cancer death" may only name a kind of event.
    if sense is Sense.DENIES and "non" in words[:-2]:
        return Sense.SUGGESTS_NONE
    return sense


def _sense_of_words(words: list[str]) -> Sense:
    is_negated = False
    for word, following in zip(words, [*words[1:], ""], strict=False):
        is_negated = is_negated or word in _NEGATIONS or following == "free"
        if _DEATH.fullmatch(word) or _OTHER_EVENT.fullmatch(word):
            return Sense.DENIES if is_negated else Sense.NAMES_EVENT
        if _CENSORED.fullmatch(word):
            return Sense.NAMES_EVENT if is_negated else Sense.DENIES
        if _NO_EVENT.fullmatch(word):
            return Sense.NAMES_EVENT if is_negated else Sense.SUGGESTS_NONE
    return Sense.DENIES if is_negated else Sense.UNKNOWN


def names_death(label: str) -> bool:
    """Return whether any word of a label speaks of death, even to deny it."""
    return any(map(_DEATH.fullmatch, _words(label)))


def is_censoring_name(column: str) -> bool:
    """Return whether a column's name suggests that it flags the rows without an event."""
    words = _words(column)
    if "uncensored" in words or set(words) & set(_NEGATIONS):
        return False
    return _CENSORING_NAME.search(" ".join(words)) is not None


def _words(text: str) -> list[str]:
    """Split a text such as "1:DiseaseFree" or "os_cnsr" into words in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W\d_]+", spaced.casefold())
