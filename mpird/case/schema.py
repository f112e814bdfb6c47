"""Every key of a case file, and the pass that puts keys and values into their one spelling."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpird.case import values
from mpird.case.datafiles.memory import real_array
from mpird.case.frozen import FrozenArray, FrozenDict
from mpird.case.mistakes import Mistakes
from mpird.case.model import AXIS_AND_SIDE
from mpird.case.settings import existing_key
from mpird.errors import InputError
from mpird.expressions.metric import SYSTEMS
from mpird.expressions.spelling import fold, plain_name, shown, suggestion
from mpird.expressions.tokens import NAME

MOST_SPECIES = 64
MOST_PARAMETERS = 1000
MOST_CELLS = 2**31 - 1

_CORNER_AND_EDGE = {
    "5-point": (0.0, 1.0),
    "9-point": (1 / 6, 4 / 6),
    "oono-puri": (0.25, 0.5),
    "sims": (0.05, 0.2),
}
NAMED_WEIGHTS: dict[str, tuple[tuple[float, ...], ...]] = {
    name: ((corner, edge, corner), (edge, -4 * (corner + edge), edge), (corner, edge, corner))
    for name, (corner, edge) in _CORNER_AND_EDGE.items()
} | {"spectral": ()}


class Table(NamedTuple):
    keys: Mapping[str, Any]
    """For each key, a reader of values or another node of the schema."""
    required: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = FrozenDict()
    """Only those that depend on no other key, so that --set works on a saved case."""
    otherwise: values.Reader | None = None
    """Reads a value that is not a table."""


class Named(NamedTuple):
    """A table whose keys the user chooses."""

    entry: Any
    most: int
    are_names: bool = True


class Listed(NamedTuple):
    """A list of tables, written [[key]]; or else one entry, or one for each axis."""

    entry: Table
    is_per_axis: bool = True


def _number_or_expression(value: Any) -> float | str:
    if isinstance(value, str) and not values.is_numeral(value):
        return values.text(value)
    if isinstance(value, Mapping) or values.is_list(value):
        raise values.expected("a number or an expression in quotes, which may name a file's parameter", value)
    return values.real(value)


def _field(value: Any) -> float | str | FrozenArray:
    if isinstance(value, FrozenArray):
        return value
    if callable(value) or isinstance(value, list | tuple | range):
        what = "a number, an expression in quotes, { file = ... } or a NumPy array"
        raise InputError(f"expected {what}, not {'a function' if callable(value) else shown(value)}")
    return FrozenArray(real_array(value)) if hasattr(value, "__array__") else _number_or_expression(value)


def _is_per_axis(value: Any) -> bool:
    """An array is a field, unless it is one or two numbers, or the builder finds it to be a stack."""
    return value.shape in ((1,), (2,)) if isinstance(value, np.ndarray) else values.is_list(value)


def _path(value: Any) -> str:
    path = values.text(str(value) if isinstance(value, Path) else value)
    # In "data\new.npy" TOML sees a newline.
    if re.search(r"[\b\t\n\f\r]", path):
        raise InputError(f"{shown(path)} holds a control character; write paths with /, not \\")
    return path


_NO_FLUX = dict.fromkeys(
    ("neumann", "zero-flux", "reflecting", "reflective", "insulating", "closed"), "no-flux"
)


def _boundary(value: Any) -> str:
    if isinstance(value, str) and fold(value) in ("dirichlet", "fixed", "value", "fixedvalue", "absorbing"):
        raise InputError('write "no-flux" here, and boundary = { value = ... } under each species to hold')
    if isinstance(value, str) and fold(value) == "outflow":
        raise InputError('write "no-flux" here, and boundary = "outflow" under each species that flows out')
    return str(values.word(("periodic", "no-flux"), _NO_FLUX | {"wrap": "periodic"})(value))


def _every_axis(value: Any) -> dict[str, str]:
    if values.is_list(value):
        return dict(zip("xyz", values.per_axis(_boundary)(value), strict=False))
    return {"others": _boundary(value)}


def _named_wall(value: Any) -> dict[str, float] | str:
    if isinstance(value, str) and fold(value) == "outflow":
        return "outflow"
    if not isinstance(value, str) or fold(value) not in map(fold, ("no-flux", *_NO_FLUX)):
        raise values.expected('{ value = ... }, { flux = ... }, "no-flux" or "outflow"', value)
    return {"flux": 0.0}


def _stencil(value: Any) -> Any:
    if not values.is_list(value):
        aliases = {"5": "5-point", "five-point": "5-point", "9": "9-point", "nine-point": "9-point"}
        aliases |= {"7": "5-point", "7-point": "5-point", "19": "9-point", "19-point": "9-point"}
        return values.word(NAMED_WEIGHTS, aliases | {"fourier": "spectral"})(value)
    rows = value if all(map(values.is_list, value)) else [value]
    if len(rows) not in (1, 3, 5) or {len(row) for row in rows} not in ({1}, {3}, {5}):
        raise InputError("a table of weights has 1, 3 or 5 rows, all of 1, 3 or 5 numbers")
    return [[values.real(weight) for weight in row] for row in rows]


_POINTS = values.such_that(values.one_or_more(values.real), len, "a list of numbers")
_PRECISION = values.word(("float64", "float32"), {"double": "float64", "single": "float32"})
_COUNT = values.whole(1, MOST_CELLS)
_FORMULA = Table(
    {
        "file": _path,
        "dataset": values.text,
        "resample": values.switch,
        "frame": values.whole(-MOST_CELLS, MOST_CELLS),
        "labels": values.word(("neither", "top", "left", "both")),
    },
    required=("file",),
    otherwise=_field,
)
_WALL = Table({"value": _FORMULA, "flux": _FORMULA}, otherwise=_named_wall)
_SPECIES = Table(
    {
        "rate": _FORMULA,
        "constraint": _FORMULA,
        "diffusion": Listed(_FORMULA),
        "reaction": _FORMULA,
        "initial": _FORMULA,
        "boundary": Table(
            {**_WALL.keys, **dict.fromkeys((*AXIS_AND_SIDE, "mask"), _WALL)}, otherwise=_named_wall
        ),
        "clip": values.interval,
        "noise": _FORMULA,
        "on": values.word((*AXIS_AND_SIDE, "mask")),
    },
)
_GRID = Table(
    {
        "cells": values.per_axis(_COUNT),
        "data_cells": values.per_axis(_COUNT),
        "size": values.per_axis(values.positive),
        "origin": values.per_axis(values.real),
        "boundary": Table(dict.fromkeys((*"xyz", "others"), _boundary), otherwise=_every_axis),
        "stencil": _stencil,
        "advection": values.word(
            ("hybrid", "central", "upwind"), {"centred": "central", "centered": "central"}
        ),
        "dealias": values.switch,
        "order": lambda value: int(values.word("24")(values.whole(1, 100)(value))),
        "mask": _FORMULA,
        "edge": values.word(("staircase", "cut")),
        "coordinates": values.word(SYSTEMS),
        "embedding": values.per_axis(_number_or_expression),
    },
    required=("cells",),
    defaults={"boundary": "periodic", "stencil": "5-point"},
)
_TIME = Table(
    {
        "end": values.not_negative,
        "dt": values.positive,
        "method": values.text,
        "tolerance": values.positive,
        "steady": values.positive,
        "until": _number_or_expression,
    },
    required=("end",),
)
_OUTPUT = Table(
    {
        "every": values.positive,
        "times": values.one_or_more(values.not_negative),
        "fields": values.one_or_more(lambda name: plain_name(values.text(name))),
        "region": Table(dict.fromkeys("xyz", values.cell_span)),
        "probes_every": values.positive,
        "checkpoint_every": values.wall_or_simulated_time,
        "keep_checkpoints": values.whole(2, 1_000_000),
        "precision": _PRECISION,
        "stride": _COUNT,
        "hints": values.hints,
    }
)
_TUNING = Table(
    {
        "ranks": values.per_axis(_COUNT),
        "halo_depth": values.whole(1, 1024),
        "tile_width": _COUNT,
        "vector_width": lambda value: int(values.word("1248")(values.whole(1, 8)(value))),
    }
)
_EVENT = Table(
    {
        "at": values.not_negative,
        "every": values.positive,
        "land": values.switch,
        "recorded": values.switch,
        "restart": values.switch,
        "species": Named(_number_or_expression, MOST_SPECIES),
        "parameters": Named(_number_or_expression, MOST_PARAMETERS),
        "stroke": Table(
            {"radius": values.positive, "in_space": values.switch, **dict.fromkeys("xyz", _POINTS)},
            required=("radius", "x"),
        ),
    },
    required=("at",),
)
CASE = Table(
    {
        "description": values.text,
        "seed": values.whole(0, 2**64 - 1),
        "precision": _PRECISION,
        "model": values.text,
        "grid": _GRID,
        "parameters": Named(_FORMULA, MOST_PARAMETERS),
        "species": Named(_SPECIES, MOST_SPECIES),
        "reactions": Named(Listed(_FORMULA), MOST_PARAMETERS, are_names=False),
        "time": _TIME,
        "output": _OUTPUT,
        "tuning": _TUNING,
        "events": Listed(_EVENT, is_per_axis=False),
        "probes": Named(_number_or_expression, MOST_PARAMETERS),
        "maps": Named(
            Table(dict.fromkeys(("first", "last", "duration", "max", "min"), _number_or_expression)),
            MOST_SPECIES,
        ),
    },
    required=("species",),
    defaults={"seed": 0, "precision": "float64", "grid": {}, "time": {}},
)

# Where a key belongs, for one that is found elsewhere or under its name in other programs.
_HOMES = {
    **{fold(key): f"species.NAME.{key}" for key in _SPECIES.keys},
    **{
        fold(key): f"{name}.{key}"
        for name, table in CASE.keys.items()
        if isinstance(table, Table)
        for key in table.keys
    },
    **{key: f"{key}, above the first table" for key in ("description", "seed", "precision", "model")},
    **dict.fromkeys(("nx", "ny", "nz", "n", "shape"), "grid.cells"),
    **dict.fromkeys(("dx", "dy", "dz", "lx", "ly", "lz", "length"), "grid.size"),
    **dict.fromkeys(("tend", "tmax", "steps", "duration"), "time.end"),
    "timestep": "time.dt",
}


class Calculated(NamedTuple):
    """A place that holds a number which is written with parameters, as "Lx^2 / D" is, or a list with one."""

    key: str
    table: dict[str, Any]
    name: str
    typed: Any


class Reading:
    """Its `document` is a copy of the data in its one spelling, with None for a value that cannot be read."""

    def __init__(self, data: Mapping[str, Any], mistakes: Mistakes) -> None:
        self.mistakes, self._readers = mistakes, dict[str, values.Reader]()
        self.calculated: list[Calculated] = []
        """They are as typed until they are worked out."""
        self.document = self._table(CASE, data, "")

    def work_out(self, places: Iterable[Calculated], number: Callable[[str, Any], Any]) -> None:
        for key, table, name, typed in places:
            table[name] = None
            with self.mistakes.at(key):
                if (value := number(key, typed)) is not None:
                    table[name] = self._readers[key](value)

    def restore(self) -> None:
        """Put the texts back, so that the values follow the parameters when the document is loaded again."""
        for _, table, name, typed in self.calculated:
            table[name] = typed

    def _read(self, node: Any, value: Any, key: str) -> Any:
        value = values.plain(value)
        try:
            if callable(node):
                return node(value)
            if isinstance(node, Listed):
                if node.is_per_axis and not _is_per_axis(value):
                    return self._read(node.entry, value, key)
                if node.is_per_axis and len(value) not in (1, 2, 3):
                    raise values.expected("one value, or one for each axis, as [along x, along y]", value)
                if not values.is_list(value):
                    raise InputError(f"write [[{key}]], with two brackets, above each one")
                return [self._read(node.entry, each, f"{key}.{index}") for index, each in enumerate(value)]
            if isinstance(value, Mapping):
                return (self._table if isinstance(node, Table) else self._named)(node, value, key)
            if isinstance(node, Table) and node.otherwise:
                return node.otherwise(value)
            raise values.expected(f"a table, [{key}]", value)
        except InputError as error:
            if isinstance(error, values.NotArithmetic) and callable(node):
                self._readers[key] = node
                return values.plain_lists(value)
            self.mistakes.add(key, error)
            return None

    def _table(self, node: Any, data: Mapping[Any, Any], key: str) -> dict[str, Any]:
        prefix, given, advice = f"{key}." if key else "", dict[str, Any](), ""
        for typed, value in data.items():
            name = typed if typed in node.keys else existing_key(node.keys, str(typed))
            if name not in node.keys:
                advice += (hint := _hint(name, node, data))
                self.mistakes.add(prefix + shown(name).strip('"'), f"unknown key{hint}")
            elif name in given:
                self.mistakes.add(prefix + name, "given twice, in different spellings")
            elif value is not None:
                given[name] = value
        table: dict[str, Any] = {}
        for name, child in node.keys.items():
            # A key that was suggested for a misspelt one is not reported again as missing.
            if name not in given and (f"mean {name}?" in advice or f"mean {prefix}{name}?" in advice):
                table[name] = None
            elif name in given or name in node.defaults:
                table[name] = self._read(child, given.get(name, node.defaults.get(name)), prefix + name)
            elif name in node.required:
                self.mistakes.add(prefix + name, "missing")
            if prefix + name in self._readers:
                self.calculated.append(Calculated(prefix + name, table, name, table[name]))
        return table

    def _named(self, node: Any, data: Mapping[Any, Any], key: str) -> dict[str, Any]:
        if len(data) > node.most:
            raise InputError(f"a case may have at most {node.most} {key}, not {len(data)}")
        result = {}
        for typed, value in data.items():
            name = plain_name(str(typed)) if node.are_names else values.text(typed)
            place = f"{key}." + shown(name).strip('"')
            is_name = NAME.fullmatch(str(typed).strip()) and NAME.fullmatch(name) and len(name) <= 50
            if "\ufffd" in name:
                self.mistakes.add(place, "save the file as UTF-8")
            elif node.are_names and not is_name:
                self.mistakes.add(place, "a name is a letter, then at most 49 letters, digits or underscores")
            elif name in result:
                self.mistakes.add(place, "given twice, in different spellings")
            else:
                result[name] = self._read(node.entry, value, place)
        return result


def _hint(name: str, node: Table, data: Mapping[Any, Any]) -> str:
    """For a key that this table does not have."""
    if node is CASE and isinstance(data.get("parameters"), Mapping) and name in data["parameters"]:
        return f"; did you mean parameters.{name}?"
    is_a_time = node is _EVENT and fold(name) in ("t", "time", "when", "start")
    home = "at" if is_a_time else _HOMES.get(fold(name))
    return f"; did you mean {home}?" if home else suggestion(name, node.keys)
