"""Write small data files and read them back."""

import functools

import numpy as np

from dsadmm.data import ReadOptions
from dsadmm.data.readers.columns import cells_of
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.rules import rules_for
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.site import Site, load
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.task import Target, Task


def write(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def labelled_file(folder, values, labels, write=None, name="labelled"):
    """Write a file whose column x has these values and value labels. Its column y counts rows."""
    # The other helpers also serve where these two are not installed.
    import pandas as pd
    import pyreadstat

    write = write or pyreadstat.write_sav
    frame = pd.DataFrame({"x": values, "y": range(len(values))})
    write(frame, folder / name, variable_value_labels={"x": labels})
    return folder / name


def cells_in(table, name, **options):
    """Return the cells of one column of a table, read with these options."""
    given = ReadOptions(**options)
    rules = rules_for(given, column_names(table))
    return cells_of(table, [name], given.categorical, given, rules)[0][name]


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


def notice(encoding, code):
    """Return the encoding's one notice that has this code."""
    (found,) = [each for each in encoding.notices if each.code == code]
    return found
