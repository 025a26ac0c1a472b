"""Two runs into one folder, and runs that are killed."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from epivsi import InputError
from epivsi.cli import main
from epivsi.results import output_folder, reserved_output

WRITER = """
import sys
from epivsi.results import output_folder
with output_folder(sys.argv[1]) as scratch:
    (scratch / "half.csv").write_text("1")
    print(flush=True)
    sys.stdin.read()
"""


def write(folder):
    with output_folder(folder, overwrite=True) as scratch:
        (scratch / "whole.csv").write_text("1")


@pytest.mark.parametrize(("ending", "exists"), [(signal.SIGKILL, False), (signal.SIGTERM, True)])
def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path, capsys, ending, exists):
    out = tmp_path / "out"
    if exists:
        out.mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, out], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(SystemExit, match="2"):
            main(["fit", "--counts", "unread.csv", "--out", str(out), "--overwrite"])
        assert "Another run is writing" in capsys.readouterr().err
        first.send_signal(ending)
        assert first.wait() == -ending
    if ending == signal.SIGTERM:
        assert list(tmp_path.rglob("*")) == [out]
    write(out)
    assert {path.name for path in tmp_path.rglob("*")} == {"out", "whole.csv", ".epivsi-files"}


def test_a_reserved_folder_takes_only_its_own_runs_result(tmp_path):
    out = tmp_path / "new" / "out"
    with reserved_output(out), ThreadPoolExecutor() as other:
        write(out)
        with pytest.raises(InputError, match="Another run"):
            other.submit(write, out).result()
    assert list(out.parent.iterdir()) == [out]
