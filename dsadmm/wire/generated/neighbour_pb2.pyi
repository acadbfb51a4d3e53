from dsadmm.wire.generated import job_pb2 as _job_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UA(_message.Message):
    __slots__ = ("u", "a")
    U_FIELD_NUMBER: _ClassVar[int]
    A_FIELD_NUMBER: _ClassVar[int]
    u: bytes
    a: bytes
    def __init__(self, u: _Optional[bytes] = ..., a: _Optional[bytes] = ...) -> None: ...

class VB(_message.Message):
    __slots__ = ("v", "b")
    V_FIELD_NUMBER: _ClassVar[int]
    B_FIELD_NUMBER: _ClassVar[int]
    v: bytes
    b: bytes
    def __init__(self, v: _Optional[bytes] = ..., b: _Optional[bytes] = ...) -> None: ...

class Differences(_message.Message):
    __slots__ = ("exponents", "digits")
    EXPONENTS_FIELD_NUMBER: _ClassVar[int]
    DIGITS_FIELD_NUMBER: _ClassVar[int]
    exponents: bytes
    digits: bytes
    def __init__(self, exponents: _Optional[bytes] = ..., digits: _Optional[bytes] = ...) -> None: ...

class X(_message.Message):
    __slots__ = ("vectors",)
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    vectors: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, vectors: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Payload(_message.Message):
    __slots__ = ("arrays", "text", "lean")
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    LEAN_FIELD_NUMBER: _ClassVar[int]
    arrays: _containers.RepeatedCompositeFieldContainer[_job_pb2.NamedArray]
    text: str
    lean: bool
    def __init__(self, arrays: _Optional[_Iterable[_Union[_job_pb2.NamedArray, _Mapping]]] = ..., text: _Optional[str] = ..., lean: _Optional[bool] = ...) -> None: ...

class RoundMessage(_message.Message):
    __slots__ = ("job", "epoch", "round", "ua", "vb", "x", "ua_differences", "vb_differences", "chunk", "payload")
    JOB_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    UA_FIELD_NUMBER: _ClassVar[int]
    VB_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    UA_DIFFERENCES_FIELD_NUMBER: _ClassVar[int]
    VB_DIFFERENCES_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    job: str
    epoch: int
    round: int
    ua: UA
    vb: VB
    x: X
    ua_differences: Differences
    vb_differences: Differences
    chunk: _job_pb2.Chunk
    payload: Payload
    def __init__(self, job: _Optional[str] = ..., epoch: _Optional[int] = ..., round: _Optional[int] = ..., ua: _Optional[_Union[UA, _Mapping]] = ..., vb: _Optional[_Union[VB, _Mapping]] = ..., x: _Optional[_Union[X, _Mapping]] = ..., ua_differences: _Optional[_Union[Differences, _Mapping]] = ..., vb_differences: _Optional[_Union[Differences, _Mapping]] = ..., chunk: _Optional[_Union[_job_pb2.Chunk, _Mapping]] = ..., payload: _Optional[_Union[Payload, _Mapping]] = ...) -> None: ...

class InquireRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Sighting(_message.Message):
    __slots__ = ("name", "incarnation", "host")
    NAME_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    name: str
    incarnation: str
    host: str
    def __init__(self, name: _Optional[str] = ..., incarnation: _Optional[str] = ..., host: _Optional[str] = ...) -> None: ...

class AnnounceRequest(_message.Message):
    __slots__ = ("sightings",)
    SIGHTINGS_FIELD_NUMBER: _ClassVar[int]
    sightings: _containers.RepeatedCompositeFieldContainer[Sighting]
    def __init__(self, sightings: _Optional[_Iterable[_Union[Sighting, _Mapping]]] = ...) -> None: ...

class AnnounceResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
