"""What the page is told of a case: its lattice and parameters, named regimes, and linear theory."""

import json
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.case.sources import read_source
from mpird.equations.start import Start, sampled_start
from mpird.equations.steady import Kinetics
from mpird.equations.system import System
from mpird.loading import load_case
from postprocess.plain import plain

COLOUR_MAPS = ("viridis", "magma", "cividis", "turbo", "RdBu_r", "twilight", "gray")
REGIMES = (
    "solitons",
    "pulsating-solitons",
    "worms",
    "mazes",
    "holes",
    "chaos",
    "chaos-and-holes",
    "moving-spots",
    "spots-and-loops",
    "waves",
    "u-skate-world",
)
MOST_SPECIES = 8
"""For the dispersion curve. With more, the search for steady states would hold the run up."""


def description(case: Case) -> str:
    """The first message to each page."""
    from matplotlib import colormaps

    grid = case.grid
    return json.dumps(
        {
            "name": case.name,
            "description": case.description,
            "dimensions": grid.dimensions,
            "cells": grid.cells,
            "spacing": grid.spacing,
            "origin": grid.origin,
            "curved": not grid.metric.is_flat,
            "grows": grid.metric.grows,
            "largest": float(np.finfo(case.precision).max),
            "species": case.names,
            "maps": list(case.maps),
            "probes": list(case.probes),
            "brushes": brushes(case),
            "parameters": list(case.parameters),
            "regimes": _regimes() if _is_gray_scott(case) else [],
            "colours": {
                name: colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3].ravel().tolist()
                for name in COLOUR_MAPS
            },
        }
    )


def _is_gray_scott(case: Case) -> bool:
    """By its reactions, whatever its species are called and however it spells them."""
    values = [case.parameters[name].constant if name in case.parameters else None for name in ("F", "k")]
    if len(case.species) != 2 or None in values or (kinetics := case.derived(System).kinetics) is None:
        return False
    model = System(load_case("gray-scott", [f"parameters.F={values[0]}", f"parameters.k={values[1]}"]))
    points = np.array([[0.3, 0.2], [0.7, 0.5], [0.1, 0.9]])
    return model.kinetics is not None and np.allclose(kinetics(points)[0], model.kinetics(points)[0])


def _regimes() -> list[dict[str, Any]]:
    presets = {name: read_source(f"gray-scott-{name}").data["parameters"] for name in REGIMES}
    return [
        {"name": name.replace("-", " "), "F": each["F"], "k": each["k"]} for name, each in presets.items()
    ]


def dispersion(case: Case) -> dict[str, Any]:
    """The growth curve and the kind of instability of each uniform steady state, or a note on why not."""
    # The postprocessor's own theory, so that the page and the report cannot disagree.
    from postprocess.theory.stability import smooth_theories

    if len(case.species) > MOST_SPECIES:
        return {"states": [], "note": f"Not worked out for more than {MOST_SPECIES} species."}
    try:
        if isinstance(theories := smooth_theories(case), str):
            return {"states": [], "note": f"No curve: {theories}."}
        curves = [each.dispersion for each in theories]
        extent = max(each.extent for each in [curve for curve in curves if curve.bands] or curves)
        states = [
            {"values": theory.state, "kind": curve.kind, "fastest": curve.fastest}
            | {"growth": curve.eigenvalue(np.linspace(0, extent, 100)).real}
            for theory, curve in zip(theories, curves, strict=True)
        ]
    except Exception:  # A curve that cannot be drawn is no reason to lose the run.
        return {"states": [], "note": "It cannot be worked out at these values."}
    return {"states": plain(states), "extent": plain(extent), "note": ""}


def background(case: Case) -> dict[str, float]:
    """What Clear sets: zero if it is stable; else the steady state near the start, or the start's median."""
    cells, kinetics = sampled_start(case), case.derived(System).kinetics
    if cells is None or (kinetics and _rests_at_zero(kinetics)):
        return dict.fromkeys(case.names, 0.0)
    state = None if kinetics is None else Start.of(kinetics, cells).nearby_state()
    return dict(zip(case.names, (np.median(cells, axis=1) if state is None else state).tolist(), strict=True))


def brushes(case: Case) -> list[dict[str, float]]:
    """For each species, a `value` that disturbs the background, and the `scale` of its values, or 0."""
    cells, kinetics = sampled_start(case), case.derived(System).kinetics
    rest, found = np.array([*background(case).values()]), []
    for at, level in enumerate(rest):
        start = np.nan_to_num(np.append(level, [] if cells is None else cells[at]), posinf=0, neginf=0)
        scale, value = np.abs(start).max(), start[np.abs(start - level).argmax()]
        if excited := kinetics and _excited(kinetics, rest, at, scale or 1.0):
            scale, value = max(scale, abs(excited)), excited
        elif not abs(value - level) > scale / 4:
            value = start[0] + (scale or 1.0)
        found.append({"value": float(f"{value:.2g}"), "scale": float(scale)})
    return found


def _excited(kinetics: Kinetics, rest: Array, at: int, scale: float) -> float | None:
    """The next stable branch of a species' own nullcline, above its rest or else below; the others rest."""
    for side in (1, -1):
        states = np.tile(rest, (300, 1))
        states[:, at] += side * scale * np.geomspace(0.1, 1e4, len(states))
        with np.errstate(all="ignore"):
            away = side * kinetics(states)[0][:, at]
        for last in np.flatnonzero((away[:-1] > 0) & (away[1:] <= 0) & np.isfinite(np.diff(away)))[:1]:
            return float(np.interp(0, -away[last : last + 2], states[last : last + 2, at]))
    return None


def _rests_at_zero(kinetics: Kinetics) -> bool:
    rates, jacobians = kinetics(np.zeros((1, kinetics.count)))
    return bool(
        not rates.any() and np.isfinite(jacobians).all() and np.linalg.eigvals(jacobians).real.max() <= 0
    )
