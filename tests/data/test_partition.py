import numpy as np
import pytest
from scipy import sparse

from dsadmm.data.sites.partition import PARTITIONS, split
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Shard
from tests.data.files import dense

Y = np.array([1.0, -1, 1, -1, -1, 1, -1])
X = np.arange(7.0)[:, None]


def rows(peers, how, seed=0, kind=np.asarray):
    shards = split(Shard(kind(X), Y), peers, how, seed)
    found = [dense(shard.X)[:, 0].astype(int).tolist() for shard in shards]
    assert [shard.y.tolist() for shard in shards] == [Y[part].tolist() for part in found]
    return found


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_even_and_sorted(kind):
    assert rows(3, "even", kind=kind) == [[0, 1, 2], [3, 4], [5, 6]]
    assert rows(3, "sorted", kind=kind) == [[1, 3, 4], [6, 0], [2, 5]]


def test_random_follows_the_seed():
    assert rows(3, "random", 1) == rows(3, "random", 1) != rows(3, "random", 2)


@pytest.mark.parametrize("how", PARTITIONS)
def test_more_peers_than_rows(how):
    assert sorted(rows(9, how, kind=sparse.csr_array)) == [[], [], *([n] for n in range(7))]


@pytest.mark.parametrize(("peers", "how", "seed"), [(0, "even", 0), (2, "x", 0), (2, "random", -1)])
def test_bad_options(peers, how, seed):
    with pytest.raises(InputError, match="must be"):
        rows(peers, how, seed)
