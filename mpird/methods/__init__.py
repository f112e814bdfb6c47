"""The time-stepping methods. Each `Method` that a module here defines is found, and registered by name."""

import pkgutil
from functools import cache
from importlib import import_module

from mpird.case.model import Case
from mpird.methods.base import Method


@cache
def registry() -> dict[str, Method]:
    modules = (import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    found = {each.name: each for one in modules for each in vars(one).values() if isinstance(each, Method)}
    return dict(sorted(found.items()))


def method_of(case: Case) -> Method:
    return registry()[case.time.method].for_case(case)


def default_method(has_dt: bool, spectral: bool, noisy: bool) -> str:
    if not has_dt:
        return "adaptive"
    return "euler" if not spectral else "imex-euler" if noisy else "etdrk4"
