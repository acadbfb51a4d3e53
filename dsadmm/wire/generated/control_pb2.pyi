from dsadmm.wire.generated import job_pb2 as _job_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ReserveRequest(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: str
    def __init__(self, job: _Optional[str] = ...) -> None: ...

class ReserveResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AssignRequest(_message.Message):
    __slots__ = ("plan", "shard")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    SHARD_FIELD_NUMBER: _ClassVar[int]
    plan: _job_pb2.Chunk
    shard: _job_pb2.Chunk
    def __init__(self, plan: _Optional[_Union[_job_pb2.Chunk, _Mapping]] = ..., shard: _Optional[_Union[_job_pb2.Chunk, _Mapping]] = ...) -> None: ...

class AssignResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StartRequest(_message.Message):
    __slots__ = ("job", "revision")
    JOB_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    job: str
    revision: int
    def __init__(self, job: _Optional[str] = ..., revision: _Optional[int] = ...) -> None: ...

class StartResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatusResponse(_message.Message):
    __slots__ = ("name", "process", "has_data", "version", "state", "job", "revision", "member", "reason", "epoch", "rounds", "iterations", "sent_messages", "sent_bytes", "received_bytes", "compute_seconds", "wait_seconds", "progress", "missing", "peer_protocol", "relay", "upload_digest", "upload_bytes", "stage", "waiting_for", "submitter", "has_problem")
    class ProgressEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class MissingEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    PROCESS_FIELD_NUMBER: _ClassVar[int]
    HAS_DATA_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    SENT_MESSAGES_FIELD_NUMBER: _ClassVar[int]
    SENT_BYTES_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_BYTES_FIELD_NUMBER: _ClassVar[int]
    COMPUTE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    PEER_PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    UPLOAD_DIGEST_FIELD_NUMBER: _ClassVar[int]
    UPLOAD_BYTES_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    WAITING_FOR_FIELD_NUMBER: _ClassVar[int]
    SUBMITTER_FIELD_NUMBER: _ClassVar[int]
    HAS_PROBLEM_FIELD_NUMBER: _ClassVar[int]
    name: str
    process: str
    has_data: bool
    version: str
    state: str
    job: str
    revision: int
    member: str
    reason: str
    epoch: int
    rounds: int
    iterations: int
    sent_messages: int
    sent_bytes: int
    received_bytes: int
    compute_seconds: float
    wait_seconds: float
    progress: _containers.ScalarMap[str, float]
    missing: _containers.ScalarMap[str, float]
    peer_protocol: str
    relay: bool
    upload_digest: str
    upload_bytes: int
    stage: str
    waiting_for: _containers.RepeatedScalarFieldContainer[str]
    submitter: str
    has_problem: bool
    def __init__(self, name: _Optional[str] = ..., process: _Optional[str] = ..., has_data: _Optional[bool] = ..., version: _Optional[str] = ..., state: _Optional[str] = ..., job: _Optional[str] = ..., revision: _Optional[int] = ..., member: _Optional[str] = ..., reason: _Optional[str] = ..., epoch: _Optional[int] = ..., rounds: _Optional[int] = ..., iterations: _Optional[int] = ..., sent_messages: _Optional[int] = ..., sent_bytes: _Optional[int] = ..., received_bytes: _Optional[int] = ..., compute_seconds: _Optional[float] = ..., wait_seconds: _Optional[float] = ..., progress: _Optional[_Mapping[str, float]] = ..., missing: _Optional[_Mapping[str, float]] = ..., peer_protocol: _Optional[str] = ..., relay: _Optional[bool] = ..., upload_digest: _Optional[str] = ..., upload_bytes: _Optional[int] = ..., stage: _Optional[str] = ..., waiting_for: _Optional[_Iterable[str]] = ..., submitter: _Optional[str] = ..., has_problem: _Optional[bool] = ...) -> None: ...

class ResultRequest(_message.Message):
    __slots__ = ("job", "wait_seconds", "job_only", "list_jobs")
    JOB_FIELD_NUMBER: _ClassVar[int]
    WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    JOB_ONLY_FIELD_NUMBER: _ClassVar[int]
    LIST_JOBS_FIELD_NUMBER: _ClassVar[int]
    job: str
    wait_seconds: float
    job_only: bool
    list_jobs: bool
    def __init__(self, job: _Optional[str] = ..., wait_seconds: _Optional[float] = ..., job_only: _Optional[bool] = ..., list_jobs: _Optional[bool] = ...) -> None: ...

class ResultResponse(_message.Message):
    __slots__ = ("job", "outcome", "submissions")
    JOB_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    SUBMISSIONS_FIELD_NUMBER: _ClassVar[int]
    job: _job_pb2.Job
    outcome: _job_pb2.Outcome
    submissions: _containers.RepeatedCompositeFieldContainer[Submission]
    def __init__(self, job: _Optional[_Union[_job_pb2.Job, _Mapping]] = ..., outcome: _Optional[_Union[_job_pb2.Outcome, _Mapping]] = ..., submissions: _Optional[_Iterable[_Union[Submission, _Mapping]]] = ...) -> None: ...

class Submission(_message.Message):
    __slots__ = ("job", "submitter", "address", "resumer", "time", "own", "started")
    JOB_FIELD_NUMBER: _ClassVar[int]
    SUBMITTER_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    RESUMER_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    OWN_FIELD_NUMBER: _ClassVar[int]
    STARTED_FIELD_NUMBER: _ClassVar[int]
    job: str
    submitter: str
    address: str
    resumer: str
    time: float
    own: bool
    started: bool
    def __init__(self, job: _Optional[str] = ..., submitter: _Optional[str] = ..., address: _Optional[str] = ..., resumer: _Optional[str] = ..., time: _Optional[float] = ..., own: _Optional[bool] = ..., started: _Optional[bool] = ...) -> None: ...

class CancelRequest(_message.Message):
    __slots__ = ("job", "only_if_waiting")
    JOB_FIELD_NUMBER: _ClassVar[int]
    ONLY_IF_WAITING_FIELD_NUMBER: _ClassVar[int]
    job: str
    only_if_waiting: bool
    def __init__(self, job: _Optional[str] = ..., only_if_waiting: _Optional[bool] = ...) -> None: ...

class CancelResponse(_message.Message):
    __slots__ = ("job", "state", "cancelled")
    JOB_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    CANCELLED_FIELD_NUMBER: _ClassVar[int]
    job: str
    state: str
    cancelled: bool
    def __init__(self, job: _Optional[str] = ..., state: _Optional[str] = ..., cancelled: _Optional[bool] = ...) -> None: ...

class DescribeRequest(_message.Message):
    __slots__ = ("read_options_json", "name")
    READ_OPTIONS_JSON_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    read_options_json: str
    name: str
    def __init__(self, read_options_json: _Optional[str] = ..., name: _Optional[str] = ...) -> None: ...

class EvaluateRequest(_message.Message):
    __slots__ = ("read_options_json", "name", "model_json")
    READ_OPTIONS_JSON_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    MODEL_JSON_FIELD_NUMBER: _ClassVar[int]
    read_options_json: str
    name: str
    model_json: str
    def __init__(self, read_options_json: _Optional[str] = ..., name: _Optional[str] = ..., model_json: _Optional[str] = ...) -> None: ...
