import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from ipmvole.cli import app
from tests.data_schema.studies import clean_records

TERMINATED = """
import signal, sys
from ipmvole.cli.console import plain_errors
from ipmvole.files import staged_folder
with plain_errors(), staged_folder(sys.argv[1]) as folder:
    (folder / "half.csv").touch()
    signal.raise_signal(signal.SIGTERM)
"""


def command(*words, charset="utf-8"):
    result = CliRunner(charset=charset).invoke(app, list(map(str, words)), catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_a_terminated_command_cleans_up(tmp_path):
    done = subprocess.run([sys.executable, "-c", TERMINATED, tmp_path / "out"], check=False)
    assert done.returncode == 143 and not list(tmp_path.iterdir())


def test_check_says_what_it_moved_aside(tmp_path):
    clean_records().to_csv(tmp_path / "captures.csv", index=False)
    (tmp_path / "sessions.csv").write_text("mine")
    words = ("check", tmp_path / "captures.csv", "--out", tmp_path)
    status, output = command(*words)
    assert status == 0 and "Warning: Moved 1 file aside" in output
    assert (tmp_path / "moved-aside-1" / "sessions.csv").read_text() == "mine"
    assert "Moved" not in command(*words)[1]


def test_describe_does_not_replace_its_input(tmp_path):
    (tmp_path / "descriptors.csv").write_text("year,count\n1990,3\n1991,4\n")
    status, output = command("cycles", "describe", tmp_path / "descriptors.csv", "--out", tmp_path)
    assert status == 2 and "would be overwritten" in output


def test_a_console_without_the_letters_gets_escapes(tmp_path):
    (tmp_path / "counts.csv").write_text("year,myš č\n1990,3\n1991,4\n", encoding="utf-8")
    status, output = command("cycles", "describe", tmp_path / "counts.csv", charset="cp1252")
    assert status == 0 and 'abundance from "myš \\u010d"' in output
