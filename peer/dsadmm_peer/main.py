"""The `dsadmm-peer` command."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
import os
import select
import shutil
import sys
from collections.abc import Callable

from dsadmm import startup, streams
from dsadmm.errors import DsadmmError
from dsadmm.wire.descriptors import need_descriptors
from dsadmm_peer.options import Options, parse


def main(arguments: list[str] | None = None) -> None:
    startup.set_environment()
    streams.escape_what_cannot_be_encoded()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        _run(parse(arguments))
    except DsadmmError as error:
        print(f"dsadmm-peer: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    # All that matters is on disk, and a prox may still be running in a thread.
    logging.shutdown()
    os._exit(0)


def import_server() -> Callable[[Options], None]:
    """All the slow imports. Returns what serves until the peer is stopped."""
    gc.disable()  # importing makes many objects and no garbage
    startup.import_numpy()
    from dsadmm_peer.server import serve

    try:
        from uvloop import run
    except ImportError:
        run = asyncio.run  # type: ignore[assignment]
    gc.freeze()
    gc.enable()
    return lambda options: run(serve(options))


def _run(options: Options) -> None:
    need_descriptors(8, "a peer")
    try:
        import_server()(options)
    except BrokenPipeError:
        if not options.child:
            raise
    finally:
        if options.child and select.select([sys.stdin], [], [], 0)[0]:
            _remove_state(options)


def _remove_state(options: Options) -> None:
    """A local cluster's owner is gone, and can't remove the rows that it left on disk."""
    shutil.rmtree(options.state_dir, ignore_errors=True)
    with contextlib.suppress(OSError):
        options.state_dir.parent.rmdir()  # succeeds for the last peer to go
