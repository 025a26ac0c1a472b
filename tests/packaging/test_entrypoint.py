"""The image's entry point, with a stand-in `epivsi` that prints its home and its arguments."""

import os
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def enter(checkout, tmp_path):
    program = tmp_path / "epivsi"
    program.write_text('#!/bin/sh\nprintf "%s\\n" "$HOME" "$@"\nexit 2\n')
    program.chmod(0o755)

    def run(*arguments, home=tmp_path):
        variables = {"PATH": f"{tmp_path}:{os.defpath}", "HOME": home, "TMPDIR": tmp_path}
        command = ["sh", checkout / "docker" / "entrypoint.sh", *arguments]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert done.returncode == 2, done.stderr
        return done.stdout.splitlines()

    return run


@pytest.mark.parametrize("before", [(), ("epivsi",), ("sh", "-c", 'epivsi "$@"', "-")])
def test_arguments_and_the_exit_code_pass_through(enter, tmp_path, before):
    assert enter(*before, "counts", "my file.csv") == [str(tmp_path), "counts", "my file.csv"]


def test_a_home_that_cannot_be_written_is_replaced(enter, tmp_path):
    home = Path(enter("doctor", home=tmp_path / "absent")[0])
    assert home.is_dir()
    assert home.parent == tmp_path
