"""Write small data files and read them back."""

import functools

import numpy as np

from dsadmm.data import ReadOptions
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.site import Site, load
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.task import Target, Task


def write(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def dense(X):
    return X if isinstance(X, np.ndarray) else X.toarray()


def read(folder, content, classify=False, **options):
    """(X, y, encoding), with X and y as lists."""
    shard, encoding = load(write(folder, content), ReadOptions(**options), Task(Target(classify)))
    return dense(shard.X).tolist(), shard.y.tolist(), encoding


def open_sites(folder, contents, classify=False, **options):
    """A site for each file, named A, B, C..."""
    return [
        Site(write(folder, content, name), ReadOptions(**options), Task(Target(classify)), name)
        for name, content in zip("ABCDEFGH", contents, strict=False)
    ]


def read_sites(folder, contents, classify=False, **options):
    """Like `read`, for the rows of all sites in turn."""
    sites = open_sites(folder, contents, classify, **options)
    summary = functools.reduce(merge_summaries, [site.summary() for site in sites])
    encoding = agree(summary, ReadOptions(**options), Task(Target(classify)))[0]
    shards = [site.encode(encoding) for site in sites]
    assert [site.rows for site in sites] == [len(shard.y) for shard in shards]
    X = np.vstack([dense(shard.X) for shard in shards])
    return X.tolist(), np.concatenate([shard.y for shard in shards]).tolist(), encoding
