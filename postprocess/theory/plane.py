"""Steady states and their kinds of instability, at many places on a plane of two parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mpird.arrays import Array
from mpird.case.model import Case, Species
from mpird.case.symbols import with_symbols
from mpird.equations.start import Start, sampled_start
from mpird.equations.steady import Kinetics, find_states
from mpird.equations.system import System
from mpird.equations.waves import has_kink, wave_coefficients
from mpird.errors import InputError
from mpird.expressions.tree import OPERATOR_KINDS, Expression, leaf, number, substitute, walk
from mpird.expressions.vectors import at_uniform_state
from postprocess.theory.dispersion import Dispersion, directions
from postprocess.theory.onset import expand, is_expandable

KINDS = ("turing", "wave", "stable", "oscillatory", "unstable", "ill-posed", "none")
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
    """The equations as functions of two parameters. A place on it is two fractions of their spans."""

    def __init__(self, case: Case, spans: tuple[Span, Span]) -> None:
        self.case, self.keys = case, tuple(each.key for each in spans)
        if self.keys[0] == self.keys[1]:
            raise InputError("a map needs two different parameters")
        self.low, self.high = np.array([(each.low, each.high) for each in spans]).T
        # A parameter that is zero in the case may switch transport on elsewhere on the map.
        symbolic = with_symbols(case, self.keys)
        species = tuple(self._freed(symbolic, each) for each in symbolic.species)
        self._system = system = System(replace(symbolic, species=species))
        needs = {kind for each in system.equations for kind in each.rate.needs}
        if "far" in needs or case.constrained:
            raise InputError("a map cannot take a constraint, or terms that reach far such as mean")
        if others := needs - {"species", "parameter", *OPERATOR_KINDS}:
            used = ", ".join(sorted(others))
            raise InputError(f"a map needs a uniform medium, but the equations use {used}")
        if has_kink(system):
            raise InputError("a map needs rates that have a derivative at a uniform state")
        reactions = [at_uniform_state(each.rate) for each in system.equations]
        self.kinetics = Kinetics(case.names, reactions, self.keys)
        anchors = self.low + (self.high - self.low) * np.array(list(product((0.03, 0.5, 0.97), repeat=2)))
        # Each conserved total is one more parameter, and stands in for a rate that follows from the rest.
        laws = self._conservation(reactions, anchors)
        self._laws, keys = np.array([*laws.values()]), [*self.keys, *(f"total {at}" for at in laws)]
        reactions = self.kinetics.pinned(laws, (leaf("parameter", key) for key in keys[2:]))
        self._steady = Kinetics(case.names, reactions, keys)
        # Start everywhere from every state that a thorough search finds at a few places.
        places = self._with_totals(np.vstack([anchors, [each.value for each in spans]]))
        fixed = {tuple(_at(each, keys, place) for each in reactions) for place in places}
        states = [state for each in fixed for state in find_states(Kinetics(case.names, each))[:4]]
        self.starts = sorted({tuple(float(f"{value:.2g}") for value in state.values) for state in states})

    def _freed(self, symbolic: Case, species: Species) -> Species:
        """With its diffusion as a symbol, if the map varies that."""
        if (key := f"species.{species.name}.diffusion") not in self.keys:
            return species
        diffusion = tuple(replace(each, expression=leaf("parameter", key)) for each in species.diffusion)
        if species.rate is None:
            return replace(species, diffusion=diffusion)
        own = System(symbolic).equations[self.case.names.index(species.name)]
        rest = sum((term * weight for term, weight in own.others.items()), own.reaction)
        reaction = replace(species.rate, expression=rest)
        return replace(species, rate=None, diffusion=diffusion, reaction=reaction)

    def _conservation(self, reactions: Sequence[Expression], anchors: Array) -> dict[int, Array]:
        """The totals that the reactions conserve all over the map, as `Start` gives them."""
        cells = sampled_start(self.case)
        cells = np.ones((len(reactions), 1)) if cells is None else cells
        starts = (
            Start.of(Kinetics(self.case.names, [_at(each, self.keys, place) for each in reactions]), cells)
            for place in anchors[[0, 5, 7]]
        )
        fewest, _, most = found = sorted((each.laws for each in starts), key=len)
        laws = [law / np.abs(law).max() for each in found for law in each.values()]
        if fewest and np.linalg.matrix_rank(laws, 1e-8) > len(most):
            raise InputError("a map cannot vary the weights in a total that the reactions conserve")
        return fewest

    def _with_totals(self, places: Array) -> Array:
        """[place, column]: the two parameters, then the conserved totals of the case's start there."""
        if not len(self._laws):
            return places
        case = self._system.case
        used = {each.value for each in walk(species.initial.expression for species in case.species)}
        distinct, back = np.unique(places * [key in used for key in self.keys], axis=0, return_inverse=True)
        means = []
        for part in np.array_split(distinct, 1 + len(distinct) // 64):
            cells = sampled_start(case, 4096, dict(zip(self.keys, part.T[..., None], strict=True)))
            if cells is None:
                raise InputError("a map of equations that conserve a total needs formulas for the start")
            means.append(cells.mean(axis=-1).reshape(len(case.names), -1).T)
        return np.hstack([places, (np.vstack(means) @ self._laws.T)[back.ravel()]])

    def _states(self, fractions: Array) -> Array:
        """Each row is the species, the two parameters, any totals, and the number of the place."""
        places, count = self._with_totals(self.low + (self.high - self.low) * fractions), len(self.case.names)

        def solve(starts: Array, chosen: Array) -> Array:
            points = self._steady.solve(np.hstack([starts, places[chosen]]), starts.min(axis=1) > 0)
            smooth = np.isfinite(self.kinetics(points[:, : count + 2])[1]).all(axis=(1, 2))
            return np.column_stack([points, chosen])[np.isfinite(points).all(axis=1) & smooth]

        every = np.arange(len(places))
        found = [solve(np.tile(start, (len(places), 1)), every) for start in self.starts]
        rows = np.vstack([np.empty((0, count + places.shape[1] + 1)), *found])
        # Where those starts all failed, follow a neighbour's state there.
        missing = np.setdiff1d(every, solved := rows[:, -1].astype(int))
        if missing.size and solved.size:
            nearest = KDTree(fractions[solved]).query(fractions[missing])[1]
            states, origins = rows[nearest, :count], rows[nearest, count:-1]
            for share in (0.4, 0.7, 0.9):
                between = origins + share * (places[missing] - origins)
                states = self._steady.solve(np.hstack([states, between]), states.min(axis=1) > 0)[:, :count]
            rows = np.vstack([rows, solve(states, missing)])
        return rows

    def kinds(self, fractions: Array, patterns: bool) -> Array:
        rows, count = self._states(fractions), len(self.case.names)
        shades = np.full(len(fractions), KINDS.index("none"))
        if not len(rows):
            return shades
        rows = rows[np.unique(rows.astype(np.float32), axis=0, return_index=True)[1]]
        states, points = rows[:, :count], rows[:, : count + 2]
        terms = wave_coefficients(self._system, points, self.kinetics(points)[1], self.keys)
        terms = {orders: np.nan_to_num(each, posinf=0, neginf=0) for orders, each in terms.items()}
        # With diffusion alone, the fastest waves run along an axis.
        grid, simple = self.case.grid, is_expandable(self._system)
        ways = directions(grid.dimensions, 45 if grid.dimensions == 3 else 15)
        ways = np.eye(3)[: grid.dimensions] if simple else ways
        waves = [Dispersion.of(grid, terms, each) for each in ways]
        differing = [each for each in waves if not np.allclose(each.matrices, waves[0].matrices, 1e-9, 0)]
        found = np.array([each.kind for each in (waves[0], *differing)])[..., None] == np.array(KINDS)
        ill_posed, found = KINDS.index("ill-posed"), found.any(axis=0)
        kinds = np.where(found[:, ill_posed], ill_posed, found.argmax(axis=1))
        faults = (states == 0).sum(axis=1) + (count + 1) * (states < 0).any(axis=1)
        order = np.lexsort((kinds, faults))
        known, first = np.unique(rows[order, -1].astype(int), return_index=True)
        best = order[first]
        patterns = patterns and simple and grid.dimensions < 3 and not len(self._laws)
        for at in best[kinds[best] == KINDS.index("turing")] if patterns else ():
            along = [Dispersion(grid, each.matrices[:, at]) for each in waves]
            fastest, axes = max(along, key=lambda each: each.fastest[1]), [each.diffusion for each in along]
            if (onset := expand(fastest, axes, self._system, points[at], self.keys)) and onset.near:
                kinds[at] = SHADES.index(" or ".join(onset.stable_patterns or [onset.pattern]))
        shades[known] = kinds[best]
        return shades


def _at(expression: Expression, keys: Sequence[str], values: Sequence[float]) -> Expression:
    numbers = {leaf("parameter", key): number(value) for key, value in zip(keys, values, strict=True)}
    return substitute(expression, numbers.get)
