"""Make a site's part from what the user has defined: in a problem file, or in Python."""

from __future__ import annotations

import os
import runpy
import sys
from collections.abc import Mapping
from typing import Any

from dsadmm.parts.part import BadPart, Part
from dsadmm.parts.proximal import ProximalPart

_NEEDS_CVXPY = "its problem needs CVXPY, which is not installed: pip install 'dsadmm[cvxpy]'"


def part_of(names: Mapping[str, Any]) -> Part:
    """Return the part that `problem` and `shared` define, or else `shape` with `f` and `g`."""
    if "problem" in names:
        if "shared" not in names:
            raise BadPart("it defines `problem`, but not `shared`, its variables that others name")
        try:
            from dsadmm.parts.conic import ConicPart
        except ImportError:
            raise BadPart(_NEEDS_CVXPY) from None
        return ConicPart(names["problem"], names["shared"])
    if "shape" in names:
        return ProximalPart(names["shape"], names.get("f"), names.get("g"))
    raise BadPart("it must define `problem` and `shared`, or else `shape` with `f`, `g` or both")


def part_of_script(path: str) -> Part:
    """Run a problem file as Python would run a script. This takes over the process's globals."""
    sys.argv = [path]
    sys.path.insert(0, os.path.dirname(os.path.realpath(path)))
    try:
        names = runpy.run_path(path, run_name="__main__")
    except ModuleNotFoundError as error:
        if error.name == "cvxpy":
            raise BadPart(_NEEDS_CVXPY) from None
        raise BadPart.raised_in("its problem file", error) from None
    except BaseException as error:  # which includes a call of sys.exit
        raise BadPart.raised_in("its problem file", error) from None
    return part_of(names)
