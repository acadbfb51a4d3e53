"""The Python examples in the docs, run as they are printed."""

import re
import sys

import pytest

from tests.deploy.pages import blocks, run
from tests.guides import commands, output_of


def test_the_examples_in_the_reference_run():
    examples = blocks("reference/python.md", "python")
    assert examples
    exec("\n".join(examples), {})


@pytest.mark.slow
def test_the_examples_of_using_a_model_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    output = output_of(commands("reference/models.md"), tmp_path)
    exec("\n".join(blocks("reference/models.md", "python")), {})

    assert "prediction,probability" in output
    assert "'course=day'" in capsys.readouterr().out


def test_the_tests_in_the_guide_pass_in_a_project_of_their_own(tmp_path):
    source = "\n\n".join(blocks("guides/testing.md", "python"))
    (tmp_path / "test_peers.py").write_text(source)
    (tmp_path / "pytest.ini").write_text("".join(blocks("guides/testing.md", "ini")))

    done = run(sys.executable, "-m", "pytest", "test_peers.py", cwd=tmp_path, timeout=240)

    tests = re.findall(r"^def test_", source, re.MULTILINE)
    assert f" {len(tests)} passed" in done.stdout
