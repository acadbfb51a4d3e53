"""How a model does on one site's rows, as sums and a coarse histogram that may leave the site."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from dsadmm.analysis.trials import Outcomes
from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.encoding.roles import check_scored_targets
from dsadmm.data.formula.parts import tree_for
from dsadmm.data.formula.tree import Name, Node
from dsadmm.data.messages import NoSuchColumn, counted, listed, naming, quoted
from dsadmm.data.options import ROLES
from dsadmm.data.sites.disclosure import FEWEST, check_scores
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site, Source
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.losses import loss_for
from dsadmm.model import Model
from dsadmm.notices import Notice, read_notices
from dsadmm.settings import Settings
from dsadmm.task import Target

_BINS, _BINS_AT_HOME = 100, 2000  # for each class
_FOR_FITS = ("fold_column", "cluster")  # the roles that scores have no use for
_NO_ACCURACY = Notice.info(
    "accuracy-withheld", "its policy withholds the accuracy: few rows are predicted in one class"
)


@dataclass(frozen=True)
class Scores:
    rows: int
    weight: float
    sums: dict[str, float]  # each weighted
    # For the negative class and the positive: each bin's mean prediction, and its weight.
    histograms: list[list[list[float]]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def to_text(self) -> str:
        """With no key for the notices' codes, since an earlier release refuses an unknown key."""
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> Scores:
        """A site's only notice follows from the sums that it sent, and so gets its code back."""
        values = json.loads(text)
        scores = cls(**values)
        is_withheld = scores.histograms and "accuracy" not in scores.sums
        return replace(scores, notices=[_NO_ACCURACY] if is_withheld else read_notices(values))


def score_file(model: Model, data: Any, options: ReadOptions) -> Scores:
    new = encode_new(data, model.encoding, options, scoring=True)
    with naming(str(data)):
        if new.lacking:
            raise InputError(f"it lacks the model's columns {listed(new.lacking)}")
        if new.y is None or (model.family.target is Target.TIME and "events" not in new.extras):
            raise InputError(
                "it lacks the model's target or event; if that has another name, see --target"
            )
        if "trials" in model.encoding.roles and "trials" not in new.extras:
            raise InputError(
                f"it lacks the model's trials, {quoted(model.encoding.roles['trials'])}"
            )
        keep = ~np.isnan([new.y, *(v for k, v in new.extras.items() if k != "offset")]).any(axis=0)
        keep &= True if new.incomplete is None else ~new.incomplete
        keep &= new.extras.get("weights", 1.0) * new.extras.get("trials", 1.0) > 0
        if not keep.any():
            raise InputError("; ".join(["it has no row that can be scored", *new.notices]))
        check_scored_targets(model.family.target, new.y[keep])
    extras = {name: np.nan_to_num(values) for name, values in new.extras.items()}
    shard = Shard(new.X, new.y, **extras).take(np.flatnonzero(keep))
    notices = [n for n in new.notices if new.incomplete is None or n.code != "cells-filled"]
    if not keep.all():
        text = f"left out {counted(int((~keep).sum()), 'row')}"
        notices.append(Notice.warning("rows-not-scored", text))
    return replace(_score(model, shard, None, 0), notices=notices)


def score_site(
    model: Model, source: Source, options: ReadOptions, name: str, restrictions: Restrictions
) -> Scores:
    """The site reads and checks its rows as it would for a fit of the same model."""
    task = replace(loss_for(Settings(model.loss)).task(), is_fit=False)
    try:
        site = Site(source, _options_of(model, options), task, name, restrictions)
    except NoSuchColumn as error:
        lack = f"it lacks the model's column {quoted(error.given)}"
        raise InputError(f"the data of peer {name}: {lack}") from None
    shard = site.encode(model.encoding)
    if model.encoding.classes:
        shard = shard.take(np.flatnonzero(shard.y >= 0))
    with naming(f"the data of peer {name}", discreet=True):
        restrictions.check_rows(len(shard.y))
        if len(shard.y) < min(FEWEST, site.rows) or not len(shard.y):
            raise InputError("it has too few rows that the model can score")
        return _score(model, shard, name, restrictions.min_group)


def _options_of(model: Model, given: ReadOptions) -> ReadOptions:
    encoding, labels = model.encoding, model.encoding.labels
    named: dict[str, Any] = {}
    if labels:
        named["positive_label"] = labels.positive if labels.rest <= 0 else None
        named["negative_label"] = labels.negative if labels.rest >= 0 else None
    if encoding.events:
        named["event_value"] = encoding.events[-1]
    if encoding.layout == "table":
        named |= {role: name for role, name in encoding.roles.items() if role not in _FOR_FITS}
        if given.target is not None and encoding.target_name in encoding.derived:
            raise InputError(f"at sites, --target can't stand for {quoted(encoding.target_name)}")
        named["target"] = given.target or encoding.target_name
        named["formula"] = _formula_of(encoding, named)
        named["columns"] = named["interaction"] = ()
        named["categorical"] = [
            column.name
            for column in encoding.columns
            if column.categories is not None and column.name not in encoding.derived
        ]
    for rule in ("missing", "not_missing", "recode"):
        named[rule] = getattr(encoding, rule) + getattr(given, rule)
    return replace(given, **named)


def _formula_of(encoding: Encoding, named: dict[str, Any]) -> Node:
    """Return the model's terms as a formula. `named` has its target and its roles."""
    terms = [
        [encoding.derived.get(name, Name(name)) for name in term] for term in encoding.term_names
    ]
    given = {key: named[key] for key in ("target", *ROLES) if key in named}
    return tree_for(terms, {key: encoding.derived.get(n, Name(n)) for key, n in given.items()})


def _score(model: Model, shard: Shard, site: str | None, min_group: int) -> Scores:
    """With a `site`, the scores will leave it."""
    loss, y = loss_for(Settings(model.loss)), shard.y
    p = model.linear(shard.X, site) + (0.0 if shard.offset is None else shard.offset)
    weights = np.ones(len(y)) if shard.weights is None else shard.weights
    if not np.abs(p).max() < 1e100:
        raise InputError("the model's predictions are too large to score")
    if site is not None:
        # The errors of the means grow like exp(p), whichever side the loss itself is steep on.
        sides = {1, *loss.steep_sides} if loss.link.is_log else set()
        check_scores(*p.reshape(len(y), -1).T, *(np.exp(s * p - (s * p).max()) for s in sides))
    rows, positive_rows = len(y), int((p > 0).sum())
    if shard.trials is not None:  # each trial is scored as a row of its class
        outcomes = Outcomes.of(shard)
        p, y, weights = p[outcomes.rows], outcomes.y, outcomes.weights
    each: dict[str, Any] = {}
    sums, histograms, notices = {}, [], []
    if loss.target is Target.TIME:
        counts = loss.on(replace(shard, offset=None)).score(p)
        assert counts is not None
        sums = dict(zip(("concordant", "pairs"), counts.tolist(), strict=True))
    elif loss.target is Target.CLASSES:
        each = {"accuracy": p.argmax(axis=1) == y}
    elif loss.target is Target.TWO_CLASSES:
        guesses, classes = p > 0, (y < 0, y > 0)
        if 0 < min(positive_rows, rows - positive_rows) < min_group:
            notices.append(_NO_ACCURACY)
        else:
            each = {"accuracy": guesses == (y > 0)}
        sums = {"concordant": ordered_pairs(*(np.c_[p[own], weights[own]] for own in classes))}
        fewest, bins = (max(FEWEST, min_group), _BINS) if site else (1, _BINS_AT_HOME)
        histograms = [_histogram(p[own], weights[own], fewest, bins) for own in classes]
    else:
        errors, mean = model.expected(p) - y, float(np.average(y, weights=weights))
        each = {
            "squares": errors**2,
            "mae": np.abs(errors),
            "target": y,
            "scatter": (y - mean) ** 2,
        }
    each |= loss.row_measures(p, y)
    sums |= {name: float(weights @ values) for name, values in each.items()}
    return Scores(rows, float(weights.sum()), sums, histograms, notices)


def ordered_pairs(negatives: Array, positives: Array) -> float:
    """The weight of the pairs whose positive is predicted higher. Both have rows of (p, weight)."""
    scores, weights = negatives[np.argsort(negatives[:, 0])].T
    below = np.append(0.0, np.cumsum(weights))
    ends = [below[np.searchsorted(scores, positives[:, 0], side)] for side in ("left", "right")]
    return float(positives[:, 1] @ (ends[0] + ends[1])) / 2


def _histogram(p: Array, weights: Array, fewest: int, bins: int) -> list[list[float]]:
    """Bins of about equal counts. Equal predictions share one."""
    order, size = np.argsort(p), max(fewest, -(-len(p) // bins))
    p, weights, start, found = p[order], weights[order], 0, []
    while start < len(p):
        end = int(np.searchsorted(p, p[min(start + size, len(p)) - 1], "right"))
        own = slice(start, start := end if len(p) - end >= fewest else len(p))
        mean = np.clip(np.average(p[own], weights=weights[own]), p[own][0], p[own][-1])
        found.append([float(mean), float(weights[own].sum())])
    return found
