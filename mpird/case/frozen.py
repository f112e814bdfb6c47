"""Read-only dictionaries, lists and arrays, for the inside of a Case.

The first two are subclasses of dict and list so that json, tomli_w and `==` take them for the plain kinds.
A copy is of the plain kind, and can be edited.
"""

import copy
import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from mpird.arrays import Array


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise TypeError("a Case cannot be changed; edit copy.deepcopy(case.document), and load that")


class _Frozen:
    __slots__ = ()
    __setitem__ = __delitem__ = clear = pop = _refuse

    def __copy__(self: Any) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.__copy__(), memo)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.__copy__(),)


class FrozenDict(_Frozen, dict[str, Any]):
    __slots__ = ()
    __ior__ = popitem = setdefault = update = _refuse


class FrozenList(_Frozen, list[Any]):
    __slots__ = ()
    __iadd__ = __imul__ = append = extend = insert = remove = reverse = sort = _refuse


class FrozenArray:
    """A private copy of an array. Unlike NumPy's, two of them are equal or not, so cases can be compared."""

    def __init__(self, values: Array) -> None:
        self.values = np.array(values, order="C")
        self.values.flags.writeable = False

    @cached_property
    def digest(self) -> bytes:
        heading = f"{self.values.dtype.str}{self.values.shape}".encode()
        return hashlib.sha256(heading + hashlib.sha256(self.values.data).digest()).digest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, FrozenArray) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __deepcopy__(self, memo: dict[int, Any]) -> Array:
        return self.values.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenArray, (self.values,)

    def __repr__(self) -> str:
        return f"<array of shape {self.values.shape}>"


def frozen(data: Any) -> Any:
    """A copy of `data` in which every mapping and list is read-only."""
    if isinstance(data, Mapping):
        return FrozenDict({key: frozen(value) for key, value in data.items()})
    return FrozenList(map(frozen, data)) if isinstance(data, list) else data
