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
    sure_event,
    the_yes,
)
from dsadmm.data.sites.profiles import Profile, values_by_peer
from dsadmm.data.sites.summary import Summary
from dsadmm.errors import InputError
from dsadmm.notices import Notice


class Choice(NamedTuple):
    """The value that is the event, and the reason to doubt it, if there is one."""

    event: str
    doubt: str = ""  # a clause that continues the notice, such as ", since it is the greater"


def agree_on_event(summary: Summary, given: str | None, notices: list[Notice]) -> tuple[str, ...]:
    """Return the values of the event column, with the event last. `given` is --event-value."""
    if "event" not in summary.roles:
        return ()
    name = summary.roles["event"]
    _check_sites_share_values(summary, name)
    choice = _choose_event(name, summary, given)
    censored = [value for value in summary.events if value != choice.event]
    notices.append(_event_notice(name, choice, censored))
    if not censored:
        notices.append(_nothing_censored(summary))
    return (*censored, choice.event)


def _choose_event(name: str, summary: Summary, given: str | None) -> Choice:
    values = summary.events
    if given is not None:
        return Choice(_named_event(given, column_label(name), summary))
    if len(values) > 2:
        raise InputError(
            f"--event needs two values, and {column_label(name)} has {listed(values)}. Name the "
            "event with --event-value, and the others count as censored"
        )
    if len(values) == 1:
        return _only_value(name, summary)
    return _one_of_two(name, summary)


def _event_notice(name: str, choice: Choice, censored: Sequence[str]) -> Notice:
    """Say which value was taken as the event. It is a warning if the choice is in doubt."""
    text = f"took {quoted(choice.event)} in {column_label(name)} as the event"
    if choice.doubt:
        return Notice.warning("event-guessed", f"{text}{choice.doubt} (see --event-value)")
    if len(censored) > 1:
        text += f", and {listed(censored)} as censored"
    return Notice.info("event-value", text)


def order_classes(
    summary: Summary, target: str, for_inference: bool, notices: list[Notice]
) -> Labels:
    """Choose the positive one of two classes, where no option names it."""
    first, last = summary.labels
    choice = _positive_class(summary)
    if choice is None:
        choice = _later_in_alphabet(summary, target, for_inference)
    positive = choice.event
    if choice.doubt:
        text = f"took {quoted(positive)} as the positive class{choice.doubt} (see --positive-label)"
        notices.append(Notice.warning("positive-label-guessed", text))
    negative = last if positive == first else first
    return Labels(negative, positive)


def _later_in_alphabet(summary: Summary, target: str, for_inference: bool) -> Choice:
    """Choose the later label, and doubt or refuse it if the earlier one names an event."""
    first, last = summary.labels
    if sure_event(first, last) != first:
        return Choice(last)
    # The alphabet would model the absence of the event, and so reverse every effect.
    if for_inference or names_death(first):
        raise InputError(
            f"{target} has the classes {listed(summary.labels)}, and the model could be of "
            f"either. Say which with {_either('--positive-label', first, last)}"
        )
    return Choice(last, f", since it follows {quoted(first)} in the alphabet")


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
    """Take a column's one value as the event if it plainly is one, or else refuse."""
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
    yes = the_yes(first, last)
    by_words = sure_event(first, last)
    by_code = _greater_code(first, last, summary.profiles)

    # Words such as "died" outweigh the codes and the column's name. A mere yes does not.
    if by_words is not None and yes is None:
        if by_code in (None, by_words):
            return Choice(by_words)
        return Choice(by_words, f", though the file gives {quoted(by_code)} the greater code")
    if _flags_censoring(name, summary):
        raise _undecided(name, summary, "its name suggests that it marks the censored rows")
    if yes is not None:
        return Choice(yes)
    if is_number(first) and is_number(last):
        if label_key(last) == "1":
            return Choice(last)
        return Choice(last, ", since it is the greater")
    hint = read_words(first, last)
    if by_code is not None and (hint is None or hint.event == by_code):
        return Choice(by_code)
    raise _undecided(name, summary, "they don't say which is the event")


def _undecided(name: str, summary: Summary, reason: str) -> InputError:
    first, last = summary.events
    return InputError(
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
    by_words = sure_event(first, last)
    if by_words in (None, by_code):
        return Choice(by_code)
    # The words contradict the codes. The codes 0 and 1 are an indicator, and so still decide.
    # Others, as in 1 "Dead" and 2 "Alive", may only number a list.
    if any(0 in profile.outcome.codes.values() for profile in summary.profiles):
        return Choice(by_code, ", since the file gives it the greater code")
    if by_words == last:
        return Choice(last, f", though the file gives {quoted(first)} the greater code")
    return None


def _greater_code(first: str, last: str, profiles: Sequence[Profile]) -> str | None:
    """Return the label with the greater code, if some sites have codes and they agree on it."""
    first_key, last_key = label_key(first), label_key(last)
    by_site = [_codes_by_key(profile) for profile in profiles]
    complete = [codes for codes in by_site if first_key in codes and last_key in codes]
    if not complete:
        # No site has both labels, so one site's code has to be compared with another's.
        pooled = {key: code for codes in by_site for key, code in codes.items()}
        if first_key not in pooled or last_key not in pooled:
            return None
        complete = [pooled]

    greater = set()
    for codes in complete:
        if codes[first_key] > codes[last_key]:
            greater.add(first)
        elif codes[last_key] > codes[first_key]:
            greater.add(last)
    return greater.pop() if len(greater) == 1 else None


def _codes_by_key(profile: Profile) -> dict[str, float]:
    return {label_key(label): code for label, code in profile.outcome.codes.items()}


def _flags_censoring(name: str, summary: Summary) -> bool:
    """Return whether the column's name suggests that it marks the censored rows.

    The name says nothing if --recode or a formula has set all of the column's values.
    """
    is_recoded = all(profile.outcome.is_recoded for profile in summary.profiles if profile.rows)
    return is_censoring_name(name) and not is_recoded


def _check_sites_share_values(summary: Summary, name: str) -> None:
    """Refuse more than two values, unless one site has them all, as with several outcomes."""
    sites = [profile.outcome.values for profile in summary.profiles if profile.outcome.values]
    if len(summary.events) <= 2 or not sites or max(map(len, sites)) == len(summary.events):
        return
    pairs = {frozenset(map(label_key, values)) for values in sites if len(values) == 2}
    # Different pairs that share a value, as 0/1 and 1/2 do, may give it opposite meanings.
    pairs_overlap = sum(map(len, pairs)) > len(frozenset().union(*pairs))
    if pairs_overlap:
        advice = (
            "One value may mean an event at one site and none at another. No option of a job can "
            "mend that, since it applies at all sites. Give the sites' files the same codes"
        )
    else:
        advice = f"Give each outcome one value with --recode {name}:FROM=TO"
    by_peer = values_by_peer({p.peer: p.outcome.values for p in summary.profiles})
    raise InputError(f"the peers' values of {column_label(name)} differ: {by_peer}. {advice}")


def _nothing_censored(summary: Summary) -> Notice:
    """Warn that every row ends in the event, perhaps because the others were dropped."""
    text = "no censored row is left: every row that is used ends in the event"
    if dropped := summary.without_target + summary.incomplete:
        text += (
            f". If the {counted(dropped, 'dropped row')} were censored, the estimates are biased. "
            "A censored row needs the time at which it was last seen, and a value for --event"
        )
    return Notice.warning("no-censored-rows", text)


def _either(option: str, first: str, last: str) -> str:
    return f"{option} {shlex.quote(first)} or {option} {shlex.quote(last)}"
