"""An interrupt ends a command or a fit, wherever it strikes."""

import os
import subprocess
import sys

import pytest

from tests.conftest import mostly_slow

AT_EVERY_STEP = """
import itertools, sys
from dsadmm import fit, local_peers
from dsadmm_orchestrator.jobs.fleet import Fleet

def strike(steps):
    def profile(frame, event, argument):
        if event == "call" and next(steps) == 0:
            raise KeyboardInterrupt
    sys.setprofile(profile)

sys.unraisablehook = lambda _: None
with local_peers(1) as peers:
    job = fit([[1.0], [2.0], [4.0]], [1.0, 3.0, 2.0], peers=peers).record["job"]
    struck = 0
    for step in range(0, 120, int(sys.argv[1])):
        try:
            with Fleet(peers.addresses) as fleet:
                strike(itertools.count(step, -1))
                fleet.named[0].wait(job, 0)
                sys.setprofile(None)
        except (KeyboardInterrupt, RuntimeError):
            struck += 1
print(struck, flush=True)
"""

IN_A_FINALISER = """
import signal
from dsadmm_orchestrator import cli
from dsadmm_orchestrator.commands import conclusion

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

conclusion.announce = lambda job: Doomed()
cli.main()
"""


def python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, **options)


@pytest.mark.parametrize("stride", mostly_slow([8, 1], 1))
def test_the_channels_are_let_go_after_an_interrupt_at_any_step_of_a_call(stride):
    done = python(AT_EVERY_STEP, stride)

    assert done.returncode == 0, done.stderr
    assert int(done.stdout) >= 40 // stride


def test_a_signal_that_strikes_in_a_finaliser_still_ends_the_command(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    job = ["run", "--peers", 1, "--tol", 0, "--max-rounds", 10**8, "--out", tmp_path / "out"]
    done = python(IN_A_FINALISER, *job, env={**os.environ, "TMPDIR": str(scratch)})

    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
    assert not list(scratch.iterdir())
