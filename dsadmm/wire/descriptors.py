"""The limit on open files, which every connection counts against."""

import contextlib
import resource

from dsadmm.errors import PeerError

_SPARE = 24  # for gRPC's and Python's own


def need_descriptors(count: int, purpose: str) -> None:
    """Raise the limit as far as allowed. gRPC would abort where it runs out, so say so first."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    count += _SPARE
    for wanted in (hard, count):  # macOS refuses its own hard limit
        if 0 <= soft < (wanted if wanted >= 0 else 1 << 62):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if 0 <= soft < count:
        raise PeerError(
            f"too few file descriptors: {purpose} needs about {count} open files, and the limit "
            f"is {soft}. Raise it with `ulimit -n`"
        )
