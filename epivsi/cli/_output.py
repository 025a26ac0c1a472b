"""Where a command writes: its output folder, and the checkpoint beside it."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epivsi._parallel import on_root
from epivsi._progress import log
from epivsi.errors import InputError
from epivsi.results import reserved_output

# A command keeps its output folder to itself until `main` closes this.
RESERVED = ExitStack()


@dataclass(frozen=True)
class Output:
    folder: Path
    overwrite: bool
    resume: bool

    @classmethod
    def take(cls, values: dict[str, Any]) -> "Output":
        """Collective: remove the output's options from `values`, and reserve its folder."""
        if not isinstance(values.get("out"), str):
            raise InputError("Name the output folder with --out DIR.")
        switches = [values.pop(name, False) for name in ("overwrite", "resume")]
        if not all(isinstance(switch, bool) for switch in switches):
            raise InputError("In a study file, overwrite and resume are true or false, unquoted.")
        output = cls(Path(values.pop("out")), *switches)
        RESERVED.enter_context(reserved_output(output.folder, output.overwrite))
        return output

    @classmethod
    def take_apart_from(cls, fit: Path, values: dict[str, Any], *, named: bool) -> "Output | None":
        """Collective: as `take`, for what is made from a fit and must never replace one.

        There is none if no folder was `named` by a flag, and the study file has only the fit's own.
        """
        out = Path(str(values.get("out", fit)))
        if not named and out.resolve() == fit.resolve():
            for name in ("out", "overwrite", "resume"):
                values.pop(name, None)
            return None
        if on_root((out / "fitted.csv").exists):
            raise InputError(f"{out} holds a fit, which this would replace. Choose another --out.")
        return cls.take(values)

    @contextmanager
    def checkpoint(self) -> Iterator[Path]:
        """Collective: a folder for a run's progress, which outlives only a run that is cut off."""
        target = self.folder.resolve()
        folder = target / ".partial-checkpoint" if target.is_dir() else _beside(target)
        folder = on_root(lambda: _beside(target) if _beside(target).exists() else folder)
        if not self.resume:
            on_root(lambda: shutil.rmtree(folder, ignore_errors=True))
        elif not on_root(folder.exists):
            log.warning(f"There is no checkpoint for {self.folder}, so the run starts afresh.")
        yield folder
        on_root(lambda: shutil.rmtree(folder, ignore_errors=True))

    def announce(self, name: str = "report.html") -> None:
        log.info(f"\nWrote {self.folder / name}")


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name}.checkpoint")
