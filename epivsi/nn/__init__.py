"""The machine-learning companion: SINDy, universal differential equations and network inversion.

Each name is imported on first use, so SINDy works where TensorFlow is not installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epivsi.nn.inversion import fit_network
    from epivsi.nn.sindy import SINDy
    from epivsi.nn.ude import Network, fit_ude

__all__ = ["Network", "SINDy", "fit_network", "fit_ude"]

_HOMES = {"SINDy": "sindy", "fit_network": "inversion", "Network": "ude", "fit_ude": "ude"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
