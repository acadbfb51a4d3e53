"""The metadata with which neighbours open a call, and the ways a call can be turned down."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import grpc

from dsadmm.errors import DsadmmError
from dsadmm.wire.channels import NAME_KEY, PEER_PROTOCOL, PROTOCOL, PROTOCOL_KEY

Metadata = Iterable[tuple[str, Any]] | None


class Refusal(DsadmmError):
    """A call that the peer turns down, with the gRPC status to say so."""

    def __init__(self, status: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def check_protocol(metadata: Metadata, ours: str = PROTOCOL) -> None:
    theirs = dict(metadata or ()).get(PROTOCOL_KEY, ours)
    if theirs != ours:
        raise Refusal(
            grpc.StatusCode.FAILED_PRECONDITION,
            f"incompatible protocol: this peer speaks version {ours}, and the caller version "
            f"{theirs[:20]}. Install the same dsadmm release on both",
        )


@dataclass(frozen=True)
class Greeting:
    job: str
    revision: int
    name: str
    incarnation: str
    # How much has arrived from the other end: its incarnation, and a FrameReader's position.
    held: tuple[str, tuple[int, ...]] = ("", ())

    def to_metadata(self) -> tuple[tuple[str, Any], ...]:
        return (
            (PROTOCOL_KEY, PEER_PROTOCOL),
            ("dsadmm-job", self.job),
            ("dsadmm-revision", str(self.revision)),
            (NAME_KEY, self.name.encode()),
            ("dsadmm-incarnation", self.incarnation),
            ("dsadmm-held", ",".join(map(str, (self.held[0], *self.held[1])))),
        )

    @classmethod
    def from_metadata(cls, metadata: Metadata) -> Greeting:
        values = dict(metadata or ())
        check_protocol(values.items(), PEER_PROTOCOL)
        of, *position = values.get("dsadmm-held", "").split(",")
        try:
            return cls(
                values["dsadmm-job"],
                int(values["dsadmm-revision"]),
                values[NAME_KEY].decode(),
                values["dsadmm-incarnation"],
                (of, tuple(map(int, position[:3]))),
            )
        except (KeyError, ValueError):
            raise Refusal(
                grpc.StatusCode.INVALID_ARGUMENT, "the call's metadata does not say who is calling"
            ) from None
