"""What the page may send. Each message is checked here, and holds nothing but numbers and fixed words."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from mpird.case.model import Case

MOST_POINTS = 64
MOST_TRACES = 8
MOST_PIXELS = 1024
"""Along each side of a picture. A 1D profile may have four times as many."""
BUTTONS = ("play", "pause", "step", "undo", "clear", "quit")


class BadMessage(Exception):
    """The page would never send this."""


class View(NamedTuple):
    """A request for one picture, of the plane of two `axes`. A cell has an index along each axis, x first."""

    species: tuple[int, ...]
    """The maps are numbered after the species."""
    axes: tuple[int, ...]
    cells: tuple[range, ...]
    pixels: tuple[int, ...]
    pointer: tuple[int, ...] | None
    traced: tuple[tuple[int, ...], ...]


class Command(NamedTuple):
    kind: str
    """A button, "speed" with its steps a second, "go on" with its end, or "edit" with its events."""
    value: Any = None

    @property
    def slider(self) -> set[str]:
        """The parameters that it sets."""
        return set(self.value[0].get("parameters", ())) if self.kind == "edit" else set()


def read_message(text: str | bytes, case: Case) -> View | Command:
    try:
        return _read(json.loads(text), case)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise BadMessage(str(error)) from None


def _read(data: Any, case: Case) -> View | Command:
    match kind := data["type"]:
        case "view":
            return _view(data, case)
        case "speed":
            return Command(kind, math.inf if data["value"] is None else _number(data["value"], 0.1, 1e9))
        case "go on":
            return Command(kind, _number(data["end"], 0))
        case "restart":
            return Command("edit", [{"restart": True}])
        case "parameters":
            names = list(case.parameters)
            pairs = _list(data["values"], 1, len(names))
            values = {names[_index(at, len(names))]: _number(to) for at, to in pairs}
            return Command("edit", [{"parameters": values}])
        case "stroke" | "seeds":
            points = _list(data["points"], 1, MOST_POINTS)
            lines = [points] if kind == "stroke" else [[point] for point in points]
            return Command("edit", [_stroke(data, line, case) for line in lines])
    if kind in BUTTONS:
        return Command(kind)
    raise ValueError("unknown type")


def _view(data: Any, case: Case) -> View:
    counts = case.grid.cells
    cells = tuple(
        range(_index(first, count), _index(stop, count + 1))
        for (first, stop), count in zip(data["cells"], counts, strict=True)
    )
    normal = _index(data.get("normal", 2), 3)
    axes = tuple(axis for axis in range(3) if axis != normal)
    if not all(cells) or axes[1] >= len(cells) or any(len(each) > 1 for each in cells[normal : normal + 1]):
        raise ValueError("a view holds at least one cell, and lies in one plane")

    def cell(indices: Any) -> tuple[int, ...]:
        return tuple(map(_index, _list(indices, len(counts), len(counts)), counts))

    most = MOST_PIXELS * (4 if case.grid.dimensions == 1 else 1)
    return View(
        tuple(_index(each, len(case.species) + len(case.maps)) for each in _list(data["species"], 1, 2)),
        axes,
        cells,
        tuple(min(most, int(_number(each, 1))) for each in _list(data["pixels"], 2, 2)),
        None if data.get("pointer") is None else cell(data["pointer"]),
        tuple(map(cell, _list(data.get("traced", []), 0, MOST_TRACES))),
    )


def _stroke(data: Any, points: list[Any], case: Case) -> dict[str, Any]:
    """The page gives places in the lattice's coordinates, and the radius as a true length."""
    grid, largest, reach = case.grid, float(np.finfo(case.precision).max), 4 * max(case.grid.size)
    stroke: dict[str, Any] = {"radius": _number(data["radius"], 1e-100, 1e100), "in_space": True}
    for axis in grid.axes:
        low, high, count = grid.origin[axis] - reach, grid.origin[axis] + reach, len(grid.cells)
        stroke["xyz"[axis]] = [_number(_list(point, count, count)[axis], low, high) for point in points]
    name = case.names[_index(data["species"], len(case.names))]
    return {"species": {name: _number(data["value"], -largest, largest)}, "stroke": stroke}


def _number(value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if type(value) not in (int, float) or not (math.isfinite(value) and least <= value <= most):
        raise ValueError(f"expected a finite number from {least:g} to {most:g}")
    return float(value)


def _index(value: Any, count: int) -> int:
    if type(value) is not int or not 0 <= value < count:
        raise ValueError(f"expected a whole number below {count}")
    return value


def _list(value: Any, fewest: int, most: int) -> list[Any]:
    if not isinstance(value, list) or not fewest <= len(value) <= most:
        raise ValueError(f"expected a list of {fewest} to {most}")
    return value
