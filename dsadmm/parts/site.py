"""What a site brings to a job that solves the sites' own problems."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dsadmm.errors import InputError
from dsadmm.parts.folder import Keeper
from dsadmm.parts.part import BadPart, Part

log = logging.getLogger(__name__)


def _to_the_log(error: BadPart) -> str:
    log.error("its problem can't be used: %s", error)
    return "See its log" if error.details else ""


@dataclass(frozen=True)
class ProblemSite:
    """A site's name, its part of the problem, and the place where it keeps its own solution."""

    name: str
    part: Part
    keeper: Keeper | None = None
    # Keeps an error's details at the site, and returns the words that tell others where they are.
    keep_details: Callable[[BadPart], str] = _to_the_log
    # Raises InputError if the site's policy forbids a job in which so many sites have a part.
    check_sites: Callable[[int], None] = lambda _: None

    @contextmanager
    def hiding_error_details(self) -> Iterator[None]:
        """Turn the part's errors into ones that name the site, and quote nothing of its problem."""
        try:
            yield
        except BadPart as error:
            pointer = self.keep_details(error)
            message = f"site {self.name}: {error.cause}"
            raise InputError(f"{message}. {pointer}" if pointer else message) from None

    def fingerprint(self, is_warm: bool) -> str:
        """Return what must not change for a restarted peer to go on from its journal.

        The problem's numbers may change, since DS-ADMM converges from any point.
        """
        interface = self.part.interface
        start = self.keeper.warm_start() if is_warm and self.keeper else None
        return repr((interface.shapes, interface.functions, start and start.job))
