"""A count of the crashes in a row, kept on disk, so that a crash loop can't keep a job alive."""

from __future__ import annotations

import contextlib
import json
import time

from dsadmm.errors import InputError
from dsadmm.job.plan import Plan
from dsadmm_peer.store import Damaged, Folder

_FILE = "crashes"
_FEWEST = 3
# A peer that has been up this long, or for the job's patience, and has finished a sum, is well.
WELL_SECONDS = 60.0


def note_rejoining(folder: Folder, plan: Plan) -> None:
    """Raises InputError once the peer has kept crashing for longer than the job's patience."""
    count, since = 0, time.time()
    with contextlib.suppress(Damaged):
        count, since = json.loads(folder.read(_FILE))
    if count + 1 >= _FEWEST and time.time() - since > plan.job.settings.patience:
        raise InputError(
            f"peer {plan.member.name} keeps crashing: {count + 1} times in "
            f"{time.time() - since:.0f} s. See its log and its memory limit, then `dsadmm resume`"
        )
    with contextlib.suppress(OSError):
        folder.write(_FILE, json.dumps([count + 1, since]).encode(), durable=False)


def forgive(folder: Folder) -> None:
    with contextlib.suppress(OSError):
        folder.drop(_FILE)
