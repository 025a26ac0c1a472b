"""The `epivsi` command: study files, flags and exit codes. No numerics live here."""

from epivsi.cli._main import main

__all__ = ["main"]
