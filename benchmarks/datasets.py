"""The public files that the benchmarks read: where each comes from, its credit, and its SHA-256."""

from __future__ import annotations

import bz2
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click

LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary"
UCI = "https://archive.ics.uci.edu/ml/machine-learning-databases"

# The argument of every command that reads or fills the folder of these files.
data_folder = click.argument(
    "folder", metavar="DATA", type=click.Path(file_okay=False, path_type=Path)
)


@dataclass(frozen=True)
class DataFile:
    url: str
    credit: str
    sha256: str  # of the file as it is saved, after `convert`
    convert: Callable[[bytes], bytes] | None = None

    def matches(self, contents: bytes) -> bool:
        return hashlib.sha256(contents).hexdigest() == self.sha256


def first_two_classes(compressed: bytes) -> bytes:
    """Keep the rows labelled 1 or 2 of a LIBSVM file that bzip2 has compressed."""
    lines = bz2.decompress(compressed).splitlines(keepends=True)
    return b"".join(line for line in lines if line.startswith((b"1 ", b"2 ")))


def dense_to_libsvm(dense: bytes) -> bytes:
    """Number the values of a file whose lines each hold a label and then every feature."""
    lines = []
    for line in dense.splitlines():
        label, *values = line.split()
        entries = [b"%d:%s" % (column, value) for column, value in enumerate(values, 1)]
        lines.append(b" ".join([label, *entries]) + b"\n")
    return b"".join(lines)


def unix_line_ends(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n")


def _github(repository: str, commit: str, path: str) -> str:
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{path}"


def _cnsim(site: int, commit: str, sha256: str) -> DataFile:
    path = f"tests/testthat/data_files/CNSIM/CNSIM{site}.csv"
    url = _github("datashield/dsBaseClient", commit, path)
    return DataFile(url, "DataSHIELD's simulated test data (GPL-3)", sha256, unix_line_ends)


_ADULT = "UCI Adult (Becker and Kohavi) in Platt's encoding, from the LIBSVM collection"
_NEWS20 = _github(
    "konstmish/opt_methods",
    "9f4db26835e587d3a39e2443b0bb4e86cef9a79f",
    "opt_methods/datasets/news20.bz2",
)
FILES = {
    "a1a": DataFile(
        f"{LIBSVM}/a1a", _ADULT, "eb54c45f1bdb51286f803dd092eb8202b44637a858fc6c4e533a2d64a0d94b4e"
    ),
    "a9a": DataFile(
        f"{LIBSVM}/a9a", _ADULT, "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906"
    ),
    "heart_scale": DataFile(
        f"{LIBSVM}/heart_scale",
        "Statlog Heart, from the LIBSVM collection",
        "5defa0a4c4c5bdaf3f55ae3828310252e8565c13ee37ce279e0b86d82e7f4ce9",
    ),
    "w1a": DataFile(
        _github("jjiantong/FastPGM", "b86d704ab68e7eb2cd57bebc4181f9241372b440", "data/w1a.txt"),
        "Platt's w1a",
        "4429b80934e3ab86ea346cf84df35524575924c8ae88ce874a4303ec34d6d7e5",
    ),
    "cpusmall": DataFile(
        _github("boourbon/Regression", "2e8453e3f5361d08d62c65e57fe00c749c00e088", "cpusmall.txt"),
        "Delve's comp-activ",
        "70d73c6efb2bcd873efe297388b9ee65a0b299cc6adc85ad246eb4899116313b",
    ),
    "news20.bz2": DataFile(
        _NEWS20,
        "20 Newsgroups (Lang), from the LIBSVM collection",
        "8c79851f6f5fdc5540a0d04a5ab728353c42d26b84e73f93bda301c06c15ffe9",
    ),
    "news20_classes_1_2": DataFile(
        _NEWS20,
        "two classes of 20 Newsgroups (Lang), from the LIBSVM collection",
        "d13c35990c014c4becb56b22376cac14524a824024c6651f67b93ec81b9e4e3a",
        first_two_classes,
    ),
    "colon-cancer.libsvm": DataFile(
        _github(
            "scottroy/optimal-quadratic-averaging",
            "3a5d8d651b826d707cabff73f8c73c420834b6eb",
            "colon-cancer.txt",
        ),
        "colon cancer (Alon et al.)",
        "2f277ededc00c5830180c653b6d1bed449d602c3717e165bf80c4b3bc10c6b85",
        dense_to_libsvm,
    ),
    "winequality-red.csv": DataFile(
        f"{UCI}/wine-quality/winequality-red.csv",
        "UCI Wine Quality (Cortez et al.)",
        "4a402cf041b025d4566d954c3b9ba8635a3a8a01e039005d97d6a710278cf05e",
    ),
    "wdbc.data": DataFile(
        f"{UCI}/breast-cancer-wisconsin/wdbc.data",
        "UCI Breast Cancer Wisconsin (Wolberg, Street and Mangasarian)",
        "d606af411f3e5be8a317a5a8b652b425aaf0ff38ca683d5327ffff94c3695f4a",
    ),
    "housing.csv": DataFile(
        _github("ageron/data", "d3caa456a6abc23c3090887c0c27172046f17a90", "housing/housing.csv"),
        "California housing (Pace and Barry), in Géron's version",
        "2364609dc48bec7df3ba9dbb7041478e704ecddcee70ef1827ec3fc49d22c0cc",
    ),
    "cnsim/CNSIM1.csv": _cnsim(
        1,
        "84c1c580f2004636ccec5af4bf16b0db4e70f5fe",
        "6cd1589601c13687e4f27475282d922745da483d98bd1e4469ac1de05b489cc2",
    ),
    "cnsim/CNSIM2.csv": _cnsim(
        2,
        "20346aac2f07255eac79b4d90912cc0fec1001cb",
        "b6bc3cfed084f7921725a0b063e82e43d19cfc614c4980c7c471e896e19ff7f9",
    ),
    "cnsim/CNSIM3.csv": _cnsim(
        3,
        "76b133ba75ca21e78c82aece9df67f6b31578c6e",
        "37a52e32b7b96c4f529b4bf1a9239dd953629c95d5f1a64ce872f1184b1ea81a",
    ),
}


def verified(folder: Path, name: str) -> Path:
    """Return the path of a downloaded file, after checking that it is there and unchanged."""
    path, advice = folder / name, f"`python -m benchmarks.download {folder}`"
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise click.ClickException(f"{path}: {error.strerror}. Get it with {advice}") from None
    if not FILES[name].matches(contents):
        raise click.ClickException(f"{path} has the wrong SHA-256. Move it away, and run {advice}")
    return path
