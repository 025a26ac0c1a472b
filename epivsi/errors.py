"""Errors that a user can mend, as opposed to bugs."""

from importlib.util import find_spec

__all__ = ["InputError", "require"]

_EXTRAS = {
    "pde": ("mpi4py", "dolfinx", "petsc4py", "gmsh", "h5py"),
    "nn": ("tensorflow", "tensorflow_probability", "tf_keras"),
}


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


def require(extra: str, purpose: str) -> None:
    """Raise an `InputError` with the install command unless the packages of `extra` are there."""
    missing = [name for name in _EXTRAS[extra] if find_spec(name) is None]
    if missing:
        raise InputError(
            f"{purpose} needs {', '.join(missing)}. "
            f"Install with `pip install '.[{extra}]'` in epivsi's source folder, "
            "or see `epivsi doctor`."
        )
