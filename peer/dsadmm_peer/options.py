"""`dsadmm-peer`'s options, from the command line or the environment."""

from __future__ import annotations

import argparse
import os
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from dsadmm import __version__
from dsadmm.errors import InputError
from dsadmm.wire.addresses import is_loopback, split_address

_LISTEN = "127.0.0.1:7070"
_TRUE, _FALSE = ("1", "true", "yes", "on"), ("", "0", "false", "no", "off")


@dataclass(frozen=True)
class Options:
    listen: str | None  # None for a peer that only dials out
    via: str | None
    proxy: str | None = field(repr=False)
    relay: bool
    metrics_listen: str | None
    state_dir: Path
    data: str | None = field(repr=False)  # a file, or a database's URL
    query: str | None
    problem: str | None  # a Python file
    solution_dir: Path  # where it keeps its own part of a solution
    policy: str | None
    name: str
    operators: tuple[str, ...]
    tls: tuple[str | None, str | None, str | None, str | None]  # directory, CA, certificate, key
    child: bool  # of a local cluster: it reports its ports, and goes when its parent does


def parse(arguments: list[str] | None = None) -> Options:
    given = _parser().parse_args(arguments)
    tls = (given.tls_dir, given.tls_ca, given.tls_cert, given.tls_key)
    insecure = given.insecure or _switch("DSADMM_INSECURE")
    relay = given.relay or _switch("DSADMM_RELAY")
    if given.via and (relay or given.listen):
        raise InputError(
            f"--via opens no port, so it can't go with {'--relay' if relay else '--listen'}"
        )
    if given.via and not (any(tls) or given.name):
        raise InputError("--via needs a name to register under: give --tls-dir or --name")
    listen = None if given.via else given.listen or os.environ.get("DSADMM_LISTEN") or _LISTEN
    addresses = {"--listen": listen, "--via": given.via, "--metrics-listen": given.metrics_listen}
    for flag, address in addresses.items():
        exposed = address is not None and not is_loopback(split_address(address)[0])
        if exposed and not (any(tls) or insecure):
            raise InputError(
                f"{flag} {address} is not a loopback address, and TLS is off. Give --tls-dir "
                "(see `dsadmm certs`), or --insecure on a network that you trust"
            )
    _check_data(given.data, given.query)
    _check_problem(given.problem)
    if not given.name.isprintable():
        raise InputError("--name must be printable text")
    operators = given.operator or os.environ.get("DSADMM_OPERATOR", "").replace(",", " ").split()
    state_dir = Path(
        given.state_dir or _default_state_dir(listen or given.via, given.via and given.name)
    )
    return Options(
        listen,
        given.via,
        given.proxy,
        relay,
        given.metrics_listen,
        state_dir,
        given.data,
        given.query,
        given.problem and os.path.abspath(given.problem),
        Path(given.solution_dir or state_dir),
        given.policy,
        given.name,
        tuple(operators),
        tls,
        given.child,
    )


def _check_data(data: str | None, query: str | None) -> None:
    """A URL may hold a password, so it is never quoted."""
    scheme, is_url, _ = (data or "").partition("://")
    if is_url and scheme not in ("sqlite", "postgresql", "postgres"):
        raise InputError("--data must be a file, sqlite:///FILE or postgresql://USER@HOST/DATABASE")
    if bool(is_url) != bool(query):
        raise InputError("a database's URL in --data, and --query, go together")
    if data is not None and not is_url and not (os.path.isfile(data) and os.access(data, os.R_OK)):
        shown = "" if "@" in data or "password" in data else f" {data}"
        raise InputError(f"--data{shown}: no such file, or it can't be read")


def _check_problem(path: str | None) -> None:
    if path is not None and not (os.path.isfile(path) and os.access(path, os.R_OK)):
        raise InputError(f"--problem {path}: no such file, or it can't be read")


def _switch(variable: str) -> bool:
    value = os.environ.get(variable, "").lower()
    if value not in _TRUE + _FALSE:
        raise InputError(f"{variable} must be 1 or 0, not {value!r}")
    return value in _TRUE


def _default_state_dir(address: str, name: str | None) -> Path:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    folder = "{}-{}".format(*split_address(address))
    return Path(home, "dsadmm", folder if name is None else f"via-{folder}-{quote(name, '')}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dsadmm-peer",
        description="One dsadmm peer. It waits for jobs from `dsadmm submit`.",
        epilog="Each option can come from the environment too: --state-dir is DSADMM_STATE_DIR.",
        allow_abbrev=False,
    )

    def option(name: str, metavar: str, text: str, default: str | None = None) -> None:
        variable = "DSADMM_" + name.upper().replace("-", "_")
        default = os.environ.get(variable) or default
        parser.add_argument(f"--{name}", metavar=metavar, help=text, default=default)

    parser.add_argument("--listen", metavar="HOST:PORT", help=f"where to serve gRPC ({_LISTEN})")
    option("via", "HOST:PORT", "open no port, and be reached through the relay there")
    option("proxy", "URL", "dial out through this HTTP proxy")
    parser.add_argument("--relay", action="store_true", help="carry the traffic of --via peers")
    option("metrics-listen", "HOST:PORT", "where to serve Prometheus metrics (nowhere)")
    option(
        "state-dir",
        "DIR",
        "where jobs and the audit log are kept (~/.local/state/dsadmm/HOST-PORT)",
    )
    option("data", "FILE|URL", "its own rows. Sums of them leave it, and can say much about few")
    option("query", "SQL", "what to read from a sqlite:// or postgresql:// URL")
    option("problem", "FILE.py", "its own part of a problem, for `dsadmm solve`; run for each job")
    option(
        "policy",
        "FILE",
        "what jobs may do with those rows, and who may start one: see docs/reference/privacy.md",
    )
    option("name", "NAME", "its name in jobs (the certificate's, else its address)", "")
    option("tls-dir", "DIR", "a folder with ca.crt, tls.crt and tls.key")
    option("tls-ca", "FILE", "the authority that other ends' certificates must come from")
    option("tls-cert", "FILE", "this peer's certificate")
    option("tls-key", "FILE", "its private key")
    parser.add_argument(
        "--operator",
        metavar="NAME",
        action="append",
        help="a certificate to treat as an operator's",
    )
    parser.add_argument("--insecure", action="store_true", help="allow plaintext beyond loopback")
    parser.add_argument("--solution-dir", help=argparse.SUPPRESS)  # for a temporary --state-dir
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"dsadmm-peer {__version__}")
    return parser
