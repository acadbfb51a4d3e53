"""Who may call what. A refusal becomes a gRPC status here, and a line of the audit log."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import AsyncIterator, Collection
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import BadMessage, InputError
from dsadmm.wire.tls import Caller, Credentials, caller
from dsadmm_peer.audit import Audit
from dsadmm_peer.greeting import Refusal, check_protocol

if TYPE_CHECKING:
    from dsadmm_peer.policy import Policy

log = logging.getLogger(__name__)

# These answer a question, or ask for another try. They refuse nothing.
_ROUTINE = (StatusCode.NOT_FOUND, StatusCode.UNAVAILABLE)


class Gate:
    """Without `credentials`, anyone who can connect is trusted."""

    def __init__(
        self,
        credentials: Credentials | None,
        operators: Collection[str],
        policy: Policy | None,
        audit: Audit,
    ) -> None:
        self._credentials, self._operators = credentials, operators
        self._policy, self._audit = policy, audit

    @contextlib.asynccontextmanager
    async def answering(self, context: Context, event: str) -> AsyncIterator[dict[str, Any]]:
        """Yields what the audit log is to say of the call, for the handler to add to."""
        who = self._caller(context)
        own = {"name": who.name, "certificate": who.fingerprint} if who else {}
        about: dict[str, Any] = {"caller": {**own, "address": _address(context)}}
        try:
            if who and who.is_revoked:
                raise Refusal(StatusCode.PERMISSION_DENIED, "the caller's certificate is revoked")
            yield about
        except (Refusal, BadMessage, InputError) as error:
            code = error.code if isinstance(error, Refusal) else StatusCode.INVALID_ARGUMENT
            if code not in _ROUTINE:
                self._audit.refused(event, str(error), **about)
            # A status travels as metadata, of which gRPC takes 8 kB after escaping.
            brief = str(error).encode(errors="replace")[:2000].decode(errors="ignore")
            await context.abort(code, brief)
        except (grpc.RpcError, grpc.aio.BaseError):
            raise
        except Exception as error:
            log.error("a call crashed", exc_info=error)
            await context.abort(StatusCode.INTERNAL, f"{type(error).__name__}: see its log")

    @contextlib.asynccontextmanager
    async def operator(
        self, context: Context, event: str, or_site: bool = False
    ) -> AsyncIterator[dict[str, Any]]:
        """`answering`, for an operator that the policy allows, `or_site` for the peer's own."""
        async with self.answering(context, event) as about:
            who = self._caller(context)
            if who and not (or_site and self.is_site(context)):
                if not who.operator:
                    raise Refusal(
                        StatusCode.PERMISSION_DENIED,
                        "only an operator may do this, and the certificate is not an operator's",
                    )
                if self._policy and event != "status":
                    self._policy.check_operator(who.names)
            check_protocol(context.invocation_metadata())
            yield about

    def is_named(self, context: Context, name: str) -> bool:
        who = self._caller(context)
        return who is None or name in who.names

    def is_site(self, context: Context) -> bool:
        """Whether the caller's certificate bears this peer's own name."""
        return self._credentials is not None and self.is_named(context, self._credentials.name)

    def _caller(self, context: Context) -> Caller | None:
        return caller(context, self._operators, self._credentials) if self._credentials else None


def _address(context: Context) -> str:
    kind, _, address = unquote(context.peer()).partition(":")
    return address if kind.startswith("ip") else "through the relay"
