"""Reaction-diffusion equations on large lattices, over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpird.errors import InputError, MpirdError, RunError, Stopped
from mpird.version import __version__

if TYPE_CHECKING:
    from mpird.api.cases import load_case, presets
    from mpird.api.running import run, verify
    from mpird.api.solver import Solver
    from mpird.api.state import State
    from mpird.case.model import Case
    from mpird.storage.reading import Run, open_run
    from mpird.storage.sweeps import Sweep, open_sweep

__all__ = ["InputError", "MpirdError", "RunError", "Stopped", "__version__"]
__all__ += ["Case", "Solver", "State", "load_case", "presets", "run", "verify"]
__all__ += ["Run", "Sweep", "open_run", "open_sweep"]

# Loaded on first use, so that reading a run does not load the compiler, and `--help` loads nothing.
_HOMES = {
    "api.cases": ("load_case", "presets"),
    "api.running": ("run", "verify"),
    "api.solver": ("Solver",),
    "api.state": ("State",),
    "case.model": ("Case",),
    "storage.reading": ("Run", "open_run"),
    "storage.sweeps": ("Sweep", "open_sweep"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mpird.{home}"), name)
    raise AttributeError(f"module 'mpird' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
