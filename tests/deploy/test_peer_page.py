"""The table of options in docs/reference/peer.md is that of the real parser."""

import argparse
import re

from dsadmm_peer import options
from tests.conftest import ROOT


def test_the_table_names_exactly_the_peers_options():
    page = (ROOT / "docs/reference/peer.md").read_text()
    listed = re.findall(r"^\| `(--[a-z-]+)", page, re.MULTILINE)
    public = [action for action in options._parser()._actions if action.help != argparse.SUPPRESS]
    assert sorted(listed) == sorted(action.option_strings[-1] for action in public)
