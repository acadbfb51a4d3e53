"""Who may call what. A refusal becomes a gRPC status here, and a line of the audit log."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import BadMessage, InputError
from dsadmm.wire.tls import Credentials, same_name
from dsadmm_peer.audit import Audit
from dsadmm_peer.greeting import Refusal, check_protocol

if TYPE_CHECKING:
    from dsadmm_peer.policy import Policy

log = logging.getLogger(__name__)

# These answer a question, or ask for another try. They refuse nothing.
_ROUTINE = (StatusCode.NOT_FOUND, StatusCode.UNAVAILABLE)


@dataclass(frozen=True)
class Caller:
    """Who is calling, by the certificate that gRPC has verified. Without one it is nobody."""

    chain: tuple[bytes, ...] = ()  # its certificate, and then the others that it has sent
    names: tuple[str, ...] = ()
    is_marked_operator: bool = False
    fingerprint: str = ""

    @classmethod
    def of(cls, context: Context) -> Caller:
        from dsadmm.wire import pki

        shown = context.auth_context()
        if not shown.get("x509_pem_cert"):
            return cls()
        chain = (*shown["x509_pem_cert"], *shown.get("x509_pem_cert_chain", ()))
        own = pki.identity(chain[0])
        return cls(chain, own.names, own.is_operator, own.fingerprint)

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    def bears(self, name: str) -> bool:
        return any(same_name(name, own) for own in self.names)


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
        who = self.caller(context)
        own = {"name": who.name, "certificate": who.fingerprint} if who else {}
        about: dict[str, Any] = {"caller": {**own, "address": _address(context)}}
        try:
            self.refuse_if_revoked(who)
            yield about
        except (Refusal, BadMessage, InputError) as error:
            code = error.status if isinstance(error, Refusal) else StatusCode.INVALID_ARGUMENT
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
            who = self.caller(context)
            if who and not (or_site and self.is_site(context)):
                if not (who.is_marked_operator or any(map(who.bears, self._operators))):
                    raise Refusal(
                        StatusCode.PERMISSION_DENIED,
                        "only an operator may do this, and the certificate is not an operator's",
                    )
                if self._policy and event != "status":
                    self._policy.check_operator(who.names)
            check_protocol(context.invocation_metadata())
            yield about

    def is_named(self, context: Context, name: str) -> bool:
        who = self.caller(context)
        return who is None or who.bears(name)

    def is_site(self, context: Context) -> bool:
        """Whether the caller's certificate bears this peer's own name."""
        return self._credentials is not None and self.is_named(context, self._credentials.name)

    def caller(self, context: Context) -> Caller | None:
        """None without TLS."""
        return Caller.of(context) if self._credentials else None

    def is_revoked(self, who: Caller | None) -> bool:
        if self._credentials is None or who is None:
            return False
        return not who.chain or self._credentials.is_revoked(who.chain)

    def refuse_if_revoked(self, who: Caller | None) -> None:
        if self.is_revoked(who):
            raise Refusal(StatusCode.PERMISSION_DENIED, "the caller's certificate is revoked")


def _address(context: Context) -> str:
    kind, _, address = unquote(context.peer()).partition(":")
    return address if kind.startswith("ip") else "through the relay"
