"""Pictures, measurements and checks against theory for an output folder. Never loads MPI."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from postprocess.api import branches, check, stability, steady
    from postprocess.figures import figure, stability_figure

__all__ = ["branches", "check", "figure", "stability", "stability_figure", "steady"]

# Loaded on first use, so that `--help` loads nothing, and numbers do not load Matplotlib.
_HOMES = {
    "branches": "api",
    "figure": "figures",
    "stability": "api",
    "stability_figure": "figures",
    "steady": "api",
}


class _CheckPackage(ModuleType):
    """`postprocess.check` names a package and a function. Each import of the first would hide the second."""

    @property
    def __wrapped__(self) -> Any:
        """The function, whose signature `inspect` and notebooks then show."""
        return import_module("postprocess.api").check

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.__name__,)


import_module("postprocess.check").__class__ = _CheckPackage


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'postprocess' has no attribute {name!r}")
    return getattr(import_module(f"postprocess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
