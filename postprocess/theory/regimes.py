"""The kind of instability over a plane of two parameters."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import ndimage

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.system import whole_system
from mpird.errors import InputError
from mpird.expressions.tree import walk
from postprocess.theory.plane import SHADES, Plane, Span
from postprocess.theory.states import flattened

CELLS = 96
"""Along each side of `--map`, before its borders are refined."""


@dataclass(frozen=True)
class RegimeMap:
    spans: tuple[Span, Span]
    kinds: Array
    """[second, first]: indices into `SHADES`, at the centres of equal cells."""

    def as_json(self) -> dict[str, Any]:
        """The "map" object of `stability --json`."""
        step = max(len(self.kinds) // CELLS, 1)
        kept = np.arange(step // 2, len(self.kinds), step)
        x, y = (each.low + (each.high - each.low) * (kept + 0.5) / len(self.kinds) for each in self.spans)
        kinds = np.array(SHADES)[self.kinds[np.ix_(kept, kept)]]
        return {"x": x.tolist(), "y": y.tolist(), "kind": kinds.tolist()}


def adjustable(case: Case) -> dict[str, float]:
    """The numbers that a map can vary, by key."""
    values = {f"parameters.{name}": formula.constant for name, formula in case.parameters.items()}
    for equation in whole_system(flattened(case)).equations:
        if len({each.constant for each in equation.diffusion}) == 1:
            values[f"species.{equation.species.name}.diffusion"] = equation.diffusion[0].constant
    return {key: value for key, value in values.items() if value is not None}


def span(case: Case, text: str) -> Span:
    """From NAME=LOW:HIGH, with a parameter or a key. NAME alone spans 0 to twice its value."""
    name, _, limits = (part.strip() for part in text.partition("="))
    values = adjustable(case)
    key = name if name in values else f"parameters.{name}"
    if key not in values:
        known = [each.removeprefix("parameters.") for each in values]
        hint = get_close_matches(name, known, 1) or known
        raise InputError(f"a map cannot vary {name!r}; try {', '.join(hint)}")
    if not limits:
        low, high = sorted((0.0, 2 * values[key] or 1.0))
        return Span(key, values[key], low, high)
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{text!r} is not a range: write {name}=LOW:HIGH, with LOW below HIGH")
    if key.startswith("species.") and low < 0:
        raise InputError(f"{text!r}: diffusion cannot be negative")
    return Span(key, values[key], low, high)


def telling_keys(case: Case, inhibitor: str | None) -> list[str]:
    """Two to map by default: the first parameters of the reactions, or one and the inhibitor's diffusion."""
    typed = walk((species.rate or species.reaction).symbolic for species in case.species)
    used = {f"parameters.{each.value}" for each in typed if each.kind == "parameter"}
    keys = [key for key, value in adjustable(case).items() if value and key in used]
    diffusion = f"species.{inhibitor}.diffusion"
    return [*keys[:1], diffusion] if diffusion in adjustable(case) else keys[:2]


def requested_map(case: Case, axes: Sequence[str], patterns: bool = False) -> RegimeMap:
    """What `--map` asks for."""
    spans = span(case, axes[0]), span(case, axes[1])
    return regime_map(case, spans, CELLS // 4 if patterns else CELLS, patterns=patterns)


def regime_map(
    case: Case,
    spans: tuple[Span, Span],
    cells: int = 40,
    refinements: int = 3,
    patterns: bool = False,
    seconds: float = np.inf,
) -> RegimeMap:
    """Each refinement halves the cells, and looks again only along the borders between kinds.

    One that would take the whole past so many CPU `seconds` is left out.
    """
    deadline, plane, pace = time.process_time() + seconds, Plane(flattened(case), spans), 0.0
    kinds = np.zeros((cells, cells), int)
    for refinement in range(refinements + 1):
        finer, unsure = kinds, np.ones((cells, cells), bool)
        if refinement:
            borders = ndimage.maximum_filter(kinds, 3) != ndimage.minimum_filter(kinds, 3)
            finer, unsure = (each.repeat(2, 0).repeat(2, 1) for each in (kinds, borders))
        start = time.process_time()
        if refinement and start + pace * unsure.sum() > deadline:
            break
        if unsure.any():
            finer[unsure] = plane.kinds((np.argwhere(unsure)[:, ::-1] + 0.5) / len(finer), patterns)
        kinds, pace = finer, (time.process_time() - start) / max(unsure.sum(), 1)
    return RegimeMap(spans, kinds)
