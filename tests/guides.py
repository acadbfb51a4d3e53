"""Running the shell commands of a page in the docs, as a reader would."""

import os
import re
import socket

from tests.conftest import ROOT
from tests.deploy.pages import blocks, run
from tests.processes import BIN


def commands(page):
    """The page's shell commands, but for its download. A test links those files in."""
    return "".join(block for block in blocks(page, "sh") if "curl " not in block)


def output_of(script, folder):
    """Run the script in one shell, and return all that it prints."""
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return run("bash", "-ec", f"exec 2>&1\n{script}", cwd=folder, env=env).stdout


def free_ports(count):
    """The first of some in a row, below those that the system hands out."""
    for first in range(20_000 + os.getpid() % 10_000, 32_000, count):
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first
    raise AssertionError("no ports are free")


def shown_lines(page):
    """The output that the page quotes, which is in the blocks that name no language."""
    text = (ROOT / "docs" / page).read_text()
    fenced = re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    return [line for language, block in fenced if not language for line in block.splitlines()]


def extending_examples():
    """What the Python examples of the page on new losses and regularisers define, by name."""
    names = {}
    page = (ROOT / "docs/internals/extending.md").read_text(encoding="utf-8")
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return names
