"""Damaged input gives finite rows or an InputError, and nothing else.

Set DSADMM_FUZZ_CASES for a longer search.
"""

import json
import os
import random
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse

from dsadmm.data import ReadOptions
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.site import Site, load
from dsadmm.errors import InputError
from dsadmm.model import Model
from dsadmm.task import Target, Task
from tests.data.files import write
from tests.data.test_containers import FORMATS
from tests.data.test_tables import CLEAN, EXPORTS

CASES = int(os.environ.get("DSADMM_FUZZ_CASES", 500))
LIBSVM = b"# note\n+1 qid:3 1:0.5 3:-2e1\n-1\n1 2:10 7:1 # end\n-1 1:1 2:2 3:3\n"
SEEDS = {
    "libsvm": [LIBSVM],
    "table": [text if isinstance(text, bytes) else text.encode() for text in EXPORTS.values()],
    "labels": [b"a,c,y\n1,u,yes\n2,v,no\n,u,no\n4,,yes\n", b"1;2,5;0\n3;?;1\n4;1,5;1\n"],
    "binary": [FORMATS["npz"], FORMATS["sparse npz"], FORMATS["parquet"]],
}
PIECES = [
    *(bytes([code]) for code in b'\n\n\r\t  ,,;;|::""\'#.-+e0019?%$()_\x00\x0b\x1c\xa0\xff'),
    *(text.encode() for text in ["nan", "inf", "1e999", "qid:", "Total", "²", "٣", "\u2028", "€"]),
    b"9" * 30,
]
OPTIONS = [
    *[{}] * 8,
    *({"header": value} for value in (True, False)),
    *({"separator": value} for value in ("space", ";")),
    {"target": 1},
    {"ignore": 2},
    {"categorical": 1},
    {"decimal": ","},
    {"missing": "1"},
    {"encoding": "utf-16"},
]


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 3, 10])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 20, 1000])
        content[start:end] = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES)])
    return bytes(content)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::dsadmm.model.DataWarning")
@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files(tmp_path, kind):
    _, encoding = load(
        write(tmp_path, SEEDS[kind][0]), ReadOptions(), Task(Target(kind == "labels"))
    )
    model = Model(np.ones(encoding.features), 0, "squared", encoding)
    accepted = 0
    for case in range(CASES):
        rng = random.Random(case)
        path = write(tmp_path, damage(rng.choice(SEEDS[kind]), rng))
        options, classify = ReadOptions(**rng.choice(OPTIONS)), rng.random() < 0.3
        with suppress(InputError):
            shard, encoding = load(path, options, Task(Target(classify)))
            assert (*shard.X.shape, len(shard.y)) == (
                encoding.rows,
                encoding.features,
                encoding.rows,
            )
            assert np.isfinite(sparse.csr_array(shard.X).data).all() and np.isfinite(shard.y).all()
            assert not classify or set(shard.y) == {-1, 1}
            accepted += 1
        with suppress(InputError):
            site = Site(path, options, Task(Target(classify)), "A")
            site.encode(agree(site.summary(), options, Task(Target(classify)))[0])
        with suppress(InputError):
            assert not np.isnan(model.decision_function(path, options)).any()
    assert 0 < accepted < CASES


@pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")
def test_damaged_models(tmp_path):
    data = write(tmp_path, CLEAN)
    _, encoding = load(data, ReadOptions(), Task())
    text = json.dumps(Model(np.ones(4), 0, "squared", encoding).to_json())
    refused = 0
    for case in range(CASES):
        rng = random.Random(case)
        parent = values = json.loads(text)
        while True:
            key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
            if not (parent[key] and isinstance(parent[key], dict | list)) or rng.random() < 0.2:
                break
            parent = parent[key]
        parent[key] = rng.choice(
            [None, -1, 10**400, 0.5, float("nan"), "", "x", [], [[]], {}, True]
        )
        try:
            model = Model.load(write(tmp_path, json.dumps(values), "model.json"))
            assert np.isfinite(model.decision_function(data)).all()
        except InputError:
            refused += 1
    assert refused > CASES / 2
