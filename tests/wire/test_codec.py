import random

import numpy as np
import pytest
from scipy import sparse

from dsadmm.errors import BadMessage
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol.mailbox import Mailbox
from dsadmm.protocol.messages import BLOCK, SETUP, Differences, Message, Payload, Turn
from dsadmm.protocol.sizes import message_bytes, payload_bytes
from dsadmm.wire.codec import FrameReader, frames, serialize
from dsadmm.wire.shards import decode_shard, encode_shard

JOB = "0123456789ab"


def random_message(rng):
    kind = rng.choice(["ua", "vb", "x", SETUP])
    shape = (int(rng.integers(1, 3)) if kind == "x" else 2, int(10 ** rng.uniform(0, 5.3)))
    shapes = [tuple(rng.integers(0, 200, rng.integers(0, 3))) for _ in range(rng.integers(0, 4))]
    arrays = {"é" * k: np.asarray(rng.standard_normal(s)) for k, s in enumerate(shapes)}
    for name, array in arrays.items():
        array = array.round() if rng.random() < 0.5 else array
        arrays[name] = np.where(rng.random(array.shape) < rng.choice([0, 0.1, 0.9, 1]), array, 0.0)
    lean = bool(rng.random() < 0.5)
    payload = Payload(arrays, "ß" * rng.choice([0, 100]), lean) if rng.random() < 0.7 else None
    vectors = None if kind == SETUP else rng.standard_normal(shape)
    if lean and kind in ("ua", "vb"):
        exponents = rng.integers(-900, 900, (2, -(-shape[1] // BLOCK)), dtype=np.int16)
        vectors = Differences(exponents, rng.integers(-127, 128, shape, dtype=np.int8))
    return Message(
        JOB, int(rng.integers(1, 9)), int(rng.integers(1, 2**40)), kind, vectors, payload
    )


def test_a_message_survives_the_wire_and_its_size_is_foreseen():
    rng = np.random.default_rng(0)
    for _ in range(200):
        message, reader = random_message(rng), FrameReader()
        *pieces, whole = (reader.feed(frame, 10**6) for frame in frames(message))

        assert not any(pieces)
        assert serialize(whole) == serialize(message)
        np.testing.assert_equal(whole.vectors, message.vectors)
        np.testing.assert_equal(*(m.payload and m.payload.arrays for m in (whole, message)))
        shape = None if message.vectors is None else message.vectors.shape
        extra = payload_bytes(message.payload) if message.payload else 0
        assert (
            len(serialize(message))
            == message_bytes(shape, not isinstance(message.vectors, Differences)) + extra
        )


def mangled(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
    return data[: rng.choice([None, None, rng.randrange(len(data))])]


def test_mangled_bytes_raise_only_bad_message():
    rng, refused = random.Random(0), 0
    message = serialize(Message(JOB, 1, 1, "ua", np.ones((2, 1)), Payload({"s": np.ones((1, 2))})))
    small = Differences(np.ones((2, 1), np.int16), np.ones((2, 1), np.int8))
    lean = serialize(Message(JOB, 1, 1, "vb", small, Payload({"s": np.eye(5)}, lean=True)))
    shard = encode_shard(Shard(sparse.csr_array(np.eye(2)), np.ones(2)))
    for _ in range(3000):
        for decode in (
            lambda: FrameReader().feed(bytes(mangled(message, rng)), 1),
            lambda: FrameReader().feed(bytes(mangled(lean, rng)), 1),
            lambda: decode_shard(mangled(shard, rng)).X.check_format(),
        ):
            try:
                decode()
            except BadMessage:
                refused += 1
    assert refused > 3000


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [0, 1, 9])
def test_a_shard_survives_the_wire(form, rows):
    X = np.triu(np.arange(rows * 4.0).reshape(rows, 4))
    back = decode_shard(bytearray(encode_shard(Shard(form(X), np.arange(rows) / 2))))

    assert sparse.issparse(back.X) == (form is sparse.csr_array)
    assert np.array_equal(back.X @ np.eye(4), X) and np.array_equal(back.y, np.arange(rows) / 2)


def test_an_early_message_that_does_not_fit_its_round_is_given_back():
    mailbox = Mailbox(JOB, [1, 2], epoch=1)
    mailbox.put(1, Message(JOB, 1, 1, "vb", np.ones((2, 3))))
    mailbox.put(2, Message(JOB, 1, 1, "ua", np.ones((2, 3)), Payload({"sum": np.ones(2)})))

    _, refused = mailbox.send(Turn("ua", np.ones((2, 3)), {}, {2: {"sum": np.ones(5)}}))

    assert "vb message" in str(refused[1]) and "wrong size" in str(refused[2])
    assert not mailbox.inbox


@pytest.mark.parametrize("dimension", [1, 7, 8, 15, 16, 1023, 1024, 2048, 8000])
def test_the_template_agrees_with_protobuf(dimension):
    rng, reader = np.random.default_rng(dimension), FrameReader()
    for number, kind in enumerate(["ua", "vb", "ua", "vb"], 1):
        message = Message(JOB, 3, number, kind, rng.standard_normal((2, dimension)))
        assert frames(message) == [serialize(message)]
        assert serialize(reader.feed(serialize(message), dimension)) == serialize(message)
    assert reader.feed(serialize(message._replace(job="f" * 12)), dimension).job == "f" * 12
    for value in (np.nan, np.inf, -np.inf):
        message.vectors[1, -1] = value
        with pytest.raises(BadMessage, match="NaN"):
            reader.feed(serialize(message), dimension)


@pytest.mark.parametrize("dimension", [1, 31, 63, 64, 65, 2048, 8000])
def test_the_template_of_compressed_messages_agrees_with_protobuf(dimension):
    rng, reader = np.random.default_rng(dimension), FrameReader()
    for number, kind in enumerate(["ua", "vb", "ua", "vb"], 1):
        exponents = rng.integers(-8000, 8000, (2, -(-dimension // 64))).astype("<i2")
        digits = rng.integers(-127, 128, (2, dimension)).astype(np.int8)
        message = Message(JOB, 3, number, kind, Differences(exponents, digits))
        assert frames(message) == [serialize(message)]
        assert serialize(reader.feed(serialize(message), dimension)) == serialize(message)
    exponents[1, -1] = 9000
    with pytest.raises(BadMessage, match="NaN"):
        reader.feed(serialize(message), dimension)
