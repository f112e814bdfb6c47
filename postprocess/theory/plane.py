"""Steady states and their kinds of instability, at many places on a plane of two parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mpird.arrays import Array
from mpird.case.model import Case, Grid
from mpird.case.symbols import with_symbols
from mpird.equations.steady import Kinetics, find_states
from mpird.equations.system import Equation, System
from mpird.errors import InputError
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import Expression, leaf, number, substitute
from postprocess.theory.dispersion import Dispersion, continuum_diffusion, instability, leading_eigenvalues
from postprocess.theory.onset import expand, is_isotropic
from postprocess.theory.taylor import TaylorTerms

KINDS = ("turing", "wave", "stable", "oscillatory", "unstable", "none")
"""Where there are several steady states with as few zeros, the map shows the earliest of their kinds."""
SHADES = (*KINDS, "spots", "holes", "stripes", "spots or stripes", "holes or stripes")
"""On request, the Turing region near onset is shaded by its pattern."""


@dataclass(frozen=True)
class Span:
    """One axis of a map."""

    key: str
    """Either "parameters.NAME" or "species.NAME.diffusion"."""
    value: float
    """The case's own."""
    low: float
    high: float

    @property
    def label(self) -> str:
        group, name, *_ = self.key.split(".")
        return name if group == "parameters" else f"diffusion of {name}"


class Plane:
    """The reactions as functions of two parameters. A place on it is two fractions of their spans."""

    def __init__(self, case: Case, spans: tuple[Span, Span]) -> None:
        self.case, self.keys = case, [each.key for each in spans]
        if self.keys[0] == self.keys[1]:
            raise InputError("a map needs two different parameters")
        self.low, self.high = np.array([(each.low, each.high) for each in spans]).T
        # A parameter that is zero in the case may switch transport on elsewhere on the map.
        system = System(with_symbols(case, self.keys))
        trees = [tree for each in system.equations for tree in (each.reaction, *each.diffusion)]
        if system.has_transport:
            raise InputError(
                "a map needs diffusion and reactions alone, with no transport terms, Robin or outflow walls; "
                "`stability --set` gives the theory at any one point"
            )
        if others := {kind for tree in trees for kind in tree.needs} - {"species", "parameter"}:
            raise InputError(
                f"a map needs a uniform medium, but the equations use {', '.join(sorted(others))}"
            )
        self._equations, reactions = system.equations, [each.reaction for each in system.equations]
        self.kinetics = Kinetics(case.names, reactions, self.keys)
        self.terms = TaylorTerms(case.names, reactions, self.keys)
        # Start everywhere from every state that a thorough search finds at a few places.
        anchors = self.low + (self.high - self.low) * np.array(list(product((0.03, 0.5, 0.97), repeat=2)))
        fixed = {
            tuple(_at(each, self.keys, anchor) for each in reactions)
            for anchor in [*anchors, [each.value for each in spans]]
        }
        states = [state for each in fixed for state in find_states(Kinetics(case.names, each))[:4]]
        self.starts = sorted({tuple(float(f"{value:.2g}") for value in state.values) for state in states})

    def _states(self, fractions: Array) -> Array:
        """Each row is the species, the two parameters, and the number of the place."""
        places = self.low + (self.high - self.low) * fractions

        def solve(starts: Array, chosen: Array) -> Array:
            points = self.kinetics.solve(np.hstack([starts, places[chosen]]), starts.min(axis=1) > 0)
            smooth = np.isfinite(self.kinetics(points)[1]).all(axis=(1, 2))
            return np.column_stack([points, chosen])[np.isfinite(points).all(axis=1) & smooth]

        every = np.arange(len(places))
        found = [solve(np.tile(start, (len(places), 1)), every) for start in self.starts]
        rows = np.vstack([np.empty((0, len(self.case.names) + 3)), *found])
        # Where those starts all failed, follow a neighbour's state there.
        missing = np.setdiff1d(every, solved := rows[:, -1].astype(int))
        if missing.size and solved.size:
            nearest = KDTree(fractions[solved]).query(fractions[missing])[1]
            states, origins = rows[nearest, :-3], rows[nearest, -3:-1]
            for share in (0.4, 0.7, 0.9):
                between = origins + share * (places[missing] - origins)
                states = self.kinetics.solve(np.hstack([states, between]), states.min(axis=1) > 0)[:, :-2]
            rows = np.vstack([rows, solve(states, missing)])
        return rows

    def kinds(self, fractions: Array, patterns: bool) -> Array:
        rows, count = self._states(fractions), len(self.case.names)
        rows = rows[np.unique(rows.astype(np.float32), axis=0, return_index=True)[1]]
        states, jacobians = rows[:, :count], self.kinetics(rows[:, :-1])[1]
        diffusions = _diffusions(self.case.grid, self._equations, self.keys, rows[:, count:-1])
        kinds = np.minimum.reduce([_kinds(jacobians, each) for each in diffusions])
        faults = (states == 0).sum(axis=1) + (count + 1) * (states < 0).any(axis=1)
        order = np.lexsort((kinds, faults))
        known, first = np.unique(rows[order, -1].astype(int), return_index=True)
        best = order[first]
        for at in best[kinds[best] == KINDS.index("turing")] if patterns else ():
            along = [each[at] for each in diffusions]
            dispersion = max(
                (Dispersion(jacobians[at], each) for each in along), key=lambda each: each.fastest[1]
            )
            plane = self.case.grid.dimensions == 2 and is_isotropic(along[0], along[-1])
            found_onset = expand(dispersion, self.terms, rows[at, :-1], self.case.names, plane)
            if found_onset and found_onset.near:
                kinds[at] = SHADES.index(" or ".join(found_onset.stable_patterns or [found_onset.pattern]))
        shades = np.full(len(fractions), KINDS.index("none"))
        shades[known] = kinds[best]
        return shades


def _at(expression: Expression, keys: Sequence[str], values: Sequence[float]) -> Expression:
    return substitute(
        expression, lambda each: number(values[keys.index(each.value)]) if each.kind == "parameter" else None
    )


def _diffusions(grid: Grid, equations: Sequence[Equation], keys: Sequence[str], places: Array) -> list[Array]:
    """[point, species] along x, and along y if that differs."""
    tables = []
    for axis in range(grid.dimensions):
        columns = []
        for equation in equations:
            key = f"species.{equation.species.name}.diffusion"
            formula = leaf("parameter", key) if key in keys else equation.diffusion[axis]
            columns.append(
                evaluate(formula, lambda each: places[:, keys.index(each.value)]) + np.zeros(len(places))
            )
        scale = continuum_diffusion(grid, (1.0, 1.0), axis * np.pi / 2)
        tables.append(scale * np.nan_to_num(np.column_stack(columns), posinf=0).clip(0))
    return tables[:1] if np.array_equal(tables[0], tables[-1]) else tables


def _kinds(jacobians: Array, diffusion: Array) -> Array:
    """Scans the wavenumbers of every point at once, coarsely, and then twice more around the best."""
    rates = np.sqrt(np.abs(jacobians * jacobians.swapaxes(1, 2)).max(axis=(1, 2), initial=1e-300))
    moving = np.where(
        diffusion > 0, diffusion, np.where(diffusion.any(axis=1), diffusion.max(axis=1), 1)[:, None]
    )
    low, high = np.log(1e-3 * rates / moving.max(axis=1)), np.log(1e2 * rates / moving.min(axis=1))
    matrices, every = diffusion[:, None, :, None] * np.eye(diffusion.shape[1]), np.arange(len(rates))
    for count in (24, 7, 7):
        logarithms = np.linspace(low, high, count, axis=1)
        values = leading_eigenvalues(jacobians[:, None] - np.exp(logarithms)[..., None, None] * matrices)
        # Long waves all grow like the uniform mode, and would hide a narrow peak that only just tops them.
        growth = values.real
        rising = np.diff(growth, axis=1, prepend=growth[:, :1]) > 0
        best = np.where(rising | ~rising.any(axis=1, keepdims=True), growth, -np.inf).argmax(axis=1)
        step = (high - low) / (count - 1)
        low, high = logarithms[every, best] - step, logarithms[every, best] + step
    names = instability(leading_eigenvalues(jacobians), values[every, best], rates)
    return np.asarray(np.argmax(names[:, None] == np.array(KINDS), axis=1))
