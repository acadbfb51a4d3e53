from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class NamedArray(_message.Message):
    __slots__ = ("name", "shape", "data", "dropped", "present")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    name: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    dropped: int
    present: bytes
    def __init__(self, name: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ..., dropped: _Optional[int] = ..., present: _Optional[bytes] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("total_bytes", "data", "offset")
    TOTAL_BYTES_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    total_bytes: int
    data: bytes
    offset: int
    def __init__(self, total_bytes: _Optional[int] = ..., data: _Optional[bytes] = ..., offset: _Optional[int] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("name", "address", "share", "via", "rows", "shard_digest", "shard_number", "shard_crc")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    VIA_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SHARD_DIGEST_FIELD_NUMBER: _ClassVar[int]
    SHARD_NUMBER_FIELD_NUMBER: _ClassVar[int]
    SHARD_CRC_FIELD_NUMBER: _ClassVar[int]
    name: str
    address: str
    share: float
    via: str
    rows: int
    shard_digest: str
    shard_number: int
    shard_crc: int
    def __init__(self, name: _Optional[str] = ..., address: _Optional[str] = ..., share: _Optional[float] = ..., via: _Optional[str] = ..., rows: _Optional[int] = ..., shard_digest: _Optional[str] = ..., shard_number: _Optional[int] = ..., shard_crc: _Optional[int] = ...) -> None: ...

class Network(_message.Message):
    __slots__ = ("spec", "generated", "ends", "weights", "lambda_2", "lambda_min", "depth")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    GENERATED_FIELD_NUMBER: _ClassVar[int]
    ENDS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    LAMBDA_2_FIELD_NUMBER: _ClassVar[int]
    LAMBDA_MIN_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    spec: str
    generated: bool
    ends: _containers.RepeatedScalarFieldContainer[int]
    weights: _containers.RepeatedScalarFieldContainer[float]
    lambda_2: float
    lambda_min: float
    depth: int
    def __init__(self, spec: _Optional[str] = ..., generated: _Optional[bool] = ..., ends: _Optional[_Iterable[int]] = ..., weights: _Optional[_Iterable[float]] = ..., lambda_2: _Optional[float] = ..., lambda_min: _Optional[float] = ..., depth: _Optional[int] = ...) -> None: ...

class Job(_message.Message):
    __slots__ = ("id", "revision", "settings_json", "read_options_json", "encoding_json", "members", "network", "data_name", "partition", "seed", "left_out", "link_delay", "analysis", "warm")
    ID_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    READ_OPTIONS_JSON_FIELD_NUMBER: _ClassVar[int]
    ENCODING_JSON_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    NETWORK_FIELD_NUMBER: _ClassVar[int]
    DATA_NAME_FIELD_NUMBER: _ClassVar[int]
    PARTITION_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    LINK_DELAY_FIELD_NUMBER: _ClassVar[int]
    ANALYSIS_FIELD_NUMBER: _ClassVar[int]
    WARM_FIELD_NUMBER: _ClassVar[int]
    id: str
    revision: int
    settings_json: str
    read_options_json: str
    encoding_json: str
    members: _containers.RepeatedCompositeFieldContainer[Member]
    network: Network
    data_name: str
    partition: str
    seed: int
    left_out: _containers.RepeatedScalarFieldContainer[str]
    link_delay: float
    analysis: str
    warm: bool
    def __init__(self, id: _Optional[str] = ..., revision: _Optional[int] = ..., settings_json: _Optional[str] = ..., read_options_json: _Optional[str] = ..., encoding_json: _Optional[str] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., network: _Optional[_Union[Network, _Mapping]] = ..., data_name: _Optional[str] = ..., partition: _Optional[str] = ..., seed: _Optional[int] = ..., left_out: _Optional[_Iterable[str]] = ..., link_delay: _Optional[float] = ..., analysis: _Optional[str] = ..., warm: _Optional[bool] = ...) -> None: ...

class Seat(_message.Message):
    __slots__ = ("index", "row", "parent", "children", "level")
    class RowEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: float
        def __init__(self, key: _Optional[int] = ..., value: _Optional[float] = ...) -> None: ...
    INDEX_FIELD_NUMBER: _ClassVar[int]
    ROW_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    CHILDREN_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    index: int
    row: _containers.ScalarMap[int, float]
    parent: int
    children: _containers.RepeatedScalarFieldContainer[int]
    level: int
    def __init__(self, index: _Optional[int] = ..., row: _Optional[_Mapping[int, float]] = ..., parent: _Optional[int] = ..., children: _Optional[_Iterable[int]] = ..., level: _Optional[int] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("job", "seat")
    JOB_FIELD_NUMBER: _ClassVar[int]
    SEAT_FIELD_NUMBER: _ClassVar[int]
    job: Job
    seat: Seat
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ..., seat: _Optional[_Union[Seat, _Mapping]] = ...) -> None: ...

class Outcome(_message.Message):
    __slots__ = ("status", "reason", "bad_input", "rounds", "iterations", "epoch", "objective", "encoding_json", "chosen_json", "arrays", "lower_bound", "certified", "notices", "diagnostics", "variables_json")
    STATUS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    BAD_INPUT_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    ENCODING_JSON_FIELD_NUMBER: _ClassVar[int]
    CHOSEN_JSON_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    LOWER_BOUND_FIELD_NUMBER: _ClassVar[int]
    CERTIFIED_FIELD_NUMBER: _ClassVar[int]
    NOTICES_FIELD_NUMBER: _ClassVar[int]
    DIAGNOSTICS_FIELD_NUMBER: _ClassVar[int]
    VARIABLES_JSON_FIELD_NUMBER: _ClassVar[int]
    status: str
    reason: str
    bad_input: bool
    rounds: int
    iterations: int
    epoch: int
    objective: float
    encoding_json: str
    chosen_json: str
    arrays: _containers.RepeatedCompositeFieldContainer[NamedArray]
    lower_bound: float
    certified: bool
    notices: _containers.RepeatedScalarFieldContainer[str]
    diagnostics: _containers.RepeatedCompositeFieldContainer[Diagnostic]
    variables_json: str
    def __init__(self, status: _Optional[str] = ..., reason: _Optional[str] = ..., bad_input: _Optional[bool] = ..., rounds: _Optional[int] = ..., iterations: _Optional[int] = ..., epoch: _Optional[int] = ..., objective: _Optional[float] = ..., encoding_json: _Optional[str] = ..., chosen_json: _Optional[str] = ..., arrays: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., lower_bound: _Optional[float] = ..., certified: _Optional[bool] = ..., notices: _Optional[_Iterable[str]] = ..., diagnostics: _Optional[_Iterable[_Union[Diagnostic, _Mapping]]] = ..., variables_json: _Optional[str] = ...) -> None: ...

class Diagnostic(_message.Message):
    __slots__ = ("code", "severity", "text")
    CODE_FIELD_NUMBER: _ClassVar[int]
    SEVERITY_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    code: str
    severity: str
    text: str
    def __init__(self, code: _Optional[str] = ..., severity: _Optional[str] = ..., text: _Optional[str] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("epoch", "rounds", "iterations", "books")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    BOOKS_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    rounds: int
    iterations: int
    books: _containers.RepeatedCompositeFieldContainer[NamedArray]
    def __init__(self, epoch: _Optional[int] = ..., rounds: _Optional[int] = ..., iterations: _Optional[int] = ..., books: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ...) -> None: ...
