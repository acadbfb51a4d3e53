"""Agree on which value is the event, for a Cox model and for a model of two classes.

The user's option decides. Without one, the evidence is the values themselves, the codes that a file
gives them, and their words. A Cox model is refused if those leave doubt. Two classes need not be an
event and its absence, so they fall back on the alphabet.
"""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.encoding.schema import Labels
from dsadmm.data.messages import column_label, counted, listed, quoted
from dsadmm.data.readers.numbers import is_number
from dsadmm.data.sites.event_words import (
    Sense,
    is_censoring_name,
    names_death,
    read_words,
    sense_of,
    the_yes,
)
from dsadmm.data.sites.profiles import Profile, values_by_peer
from dsadmm.data.sites.summary import Summary
from dsadmm.errors import InputError
from dsadmm.notices import Notice


class Choice(NamedTuple):
    """The value that is the event, and the reason to doubt it, if there is one."""

    event: str
    doubt: str = ""


def agree_on_event(summary: Summary, given: str | None, notices: list[Notice]) -> tuple[str, ...]:
    """Return the values of the event column, with the event last. `given` is --event-value."""
    if "event" not in summary.roles:
        return ()
    name, values = summary.roles["event"], summary.events
    label = column_label(name)
    _check_sites_share_values(summary, name)
    if given is not None:
        choice = Choice(_named_event(given, label, summary))
    elif len(values) > 2:
        raise InputError(
            f"--event needs two values, and {label} has {listed(values)}. Name the event with "
            "--event-value, and the others count as censored"
        )
    elif len(values) == 1:
        choice = _only_value(name, summary)
    else:
        choice = _one_of_two(name, summary)

    censored = [value for value in values if value != choice.event]
    text = f"took {quoted(choice.event)} in {label} as the event"
    if choice.doubt:
        notices.append(Notice.warning("event-guessed", f"{text}{choice.doubt} (see --event-value)"))
    else:
        if len(censored) > 1:
            text += f", and {listed(censored)} as censored"
        notices.append(Notice.info("event-value", text))
    if not censored:
        notices.append(_nothing_censored(summary))
    return (*censored, choice.event)


def order_classes(
    summary: Summary, target: str, for_inference: bool, notices: list[Notice]
) -> Labels:
    """Choose the positive one of two classes, where no option names it."""
    first, last = summary.labels
    choice = _positive_class(summary)
    words = read_words(first, last)
    if choice is None and words and words.is_sure and words.event == first:
        # The alphabet would model the absence of the event, and so reverse every effect.
        if for_inference or names_death(first):
            raise InputError(
                f"{target} has the classes {listed(summary.labels)}, and the model could be of "
                f"either. Say which with {_either('--positive-label', first, last)}"
            )
        choice = Choice(last, f", since it follows {quoted(first)} in the alphabet")
    positive, doubt = choice or Choice(last)
    if doubt:
        text = f"took {quoted(positive)} as the positive class{doubt} (see --positive-label)"
        notices.append(Notice.warning("positive-label-guessed", text))
    return Labels(last if positive == first else first, positive)


def label_named(given: str, labels: Sequence[str], profiles: Sequence[Profile]) -> str | None:
    """Return the label that an option names, by its text or else by a file's code for it."""
    by_key = {label_key(label): label for label in labels}
    if label_key(given) in by_key:
        return by_key[label_key(given)]
    found = {profile.outcome.own_key(given) for profile in profiles} & by_key.keys()
    return by_key[found.pop()] if len(found) == 1 else None


def _named_event(given: str, label: str, summary: Summary) -> str:
    event = label_named(given, summary.events, summary.profiles)
    if event is None:
        raise InputError(
            f"--event-value {quoted(given)} is not in {label}, which has {listed(summary.events)}"
        )
    return event


def _only_value(name: str, summary: Summary) -> Choice:
    (value,) = summary.events
    is_yes = label_key(value) in ("1", "yes") and not _flags_censoring(name, summary)
    if is_yes or sense_of(value) is Sense.NAMES_EVENT:
        return Choice(value)
    raise InputError(
        f"{column_label(name)} is {quoted(value)} in every row that is used. If that is the event, "
        f"give --event-value {shlex.quote(value)}; otherwise there is no event to fit"
    )


def _one_of_two(name: str, summary: Summary) -> Choice:
    """Choose between the two values of the event column, or refuse."""
    first, last = summary.events
    words = read_words(first, last)
    yes, by_code = the_yes(first, last), _greater_code(first, last, summary.profiles)
    if words and words.is_sure and yes is None:
        if by_code in (None, words.event):
            return Choice(words.event)
        return Choice(words.event, f", though the file gives {quoted(by_code)} the greater code")

    if _flags_censoring(name, summary):
        reason = "its name suggests that it marks the censored rows"
    elif yes is not None:
        return Choice(yes)
    elif is_number(first) and is_number(last):
        return Choice(last, "" if label_key(last) == "1" else ", since it is the greater")
    elif by_code is not None and (words is None or words.event == by_code):
        return Choice(by_code)
    else:
        reason = "they don't say which is the event"
    raise InputError(
        f"{column_label(name)} has the values {listed(summary.events)}, and {reason}. Name the "
        f"event with {_either('--event-value', first, last)}"
    )


def _positive_class(summary: Summary) -> Choice | None:
    """Return the class that numbers, a yes or the file's codes make the positive one."""
    first, last = summary.labels
    if is_number(first) and is_number(last):
        return Choice(last)
    if yes := the_yes(first, last):
        return Choice(yes)
    by_code = _greater_code(first, last, summary.profiles)
    if by_code is None:
        return None
    words = read_words(first, last)
    if not (words and words.is_sure) or words.event == by_code:
        return Choice(by_code)
    # The codes 0 and 1 are an indicator. Others, as in 1 "Dead" and 2 "Alive", may only be a list.
    if any(0 in profile.outcome.codes.values() for profile in summary.profiles):
        return Choice(by_code, ", since the file gives it the greater code")
    if words.event == last:
        return Choice(last, f", though the file gives {quoted(first)} the greater code")
    return None


def _greater_code(first: str, last: str, profiles: Sequence[Profile]) -> str | None:
    """Return the label with the greater code, if some sites have codes and they agree on it."""
    keys = label_key(first), label_key(last)
    by_site = [{label_key(t): code for t, code in p.outcome.codes.items()} for p in profiles]
    pooled = {key: code for codes in by_site for key, code in codes.items()}
    # A site with one label has one code, which counts only if no site has both.
    complete = [codes for codes in by_site if codes.keys() >= set(keys)] or [pooled]
    greater = {
        first if codes[keys[0]] > codes[keys[1]] else last
        for codes in complete
        if codes.keys() >= set(keys) and codes[keys[0]] != codes[keys[1]]
    }
    return greater.pop() if len(greater) == 1 else None


def _flags_censoring(name: str, summary: Summary) -> bool:
    """A column whose values were all set by --recode no longer means what its name says."""
    is_recoded = all(profile.outcome.is_recoded for profile in summary.profiles if profile.rows)
    return is_censoring_name(name) and not is_recoded


def _check_sites_share_values(summary: Summary, name: str) -> None:
    """Refuse more than two values, unless one site has them all, as with several outcomes."""
    sites = [profile.outcome.values for profile in summary.profiles if profile.outcome.values]
    if len(summary.events) <= 2 or not sites or max(map(len, sites)) == len(summary.events):
        return
    pairs = {frozenset(map(label_key, values)) for values in sites if len(values) == 2}
    if sum(map(len, pairs)) > len(frozenset().union(*pairs)):
        advice = (
            "One value may mean an event at one site and none at another. No option of a job can "
            "mend that, since it applies at all sites. Give the sites' files the same codes"
        )
    else:
        advice = f"Give each outcome one value with --recode {name}:FROM=TO"
    by_peer = values_by_peer({p.peer: p.outcome.values for p in summary.profiles})
    raise InputError(f"the peers' values of {column_label(name)} differ: {by_peer}. {advice}")


def _nothing_censored(summary: Summary) -> Notice:
    text = "no censored row is left: every row that is used ends in the event"
    if dropped := summary.without_target + summary.incomplete:
        text += (
            f". If the {counted(dropped, 'dropped row')} were censored, the estimates are biased. "
            "A censored row needs the time at which it was last seen, and a value for --event"
        )
    return Notice.warning("no-censored-rows", text)


def _either(option: str, first: str, last: str) -> str:
    return f"{option} {shlex.quote(first)} or {option} {shlex.quote(last)}"
