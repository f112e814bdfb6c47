"""Uniform steady states, by Newton's method from many starts at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.errors import InputError
from mpird.expressions.derivatives import gradient
from mpird.expressions.operators import OPERATORS
from mpird.expressions.tree import Expression, leaf, number, walk
from mpird.interruptions import interruption_point
from mpird.solvers.newton import dense_steps, newton, newton_steps, unit_rows

LARGE = 1e15
"""Past this, a rate such as 1 - u / (1 + u) rounds to zero, though its root is at infinity."""


class SteadyState(NamedTuple):
    values: tuple[float, ...]
    isolated: bool
    """False for one point of a continuum of steady states."""


def _tabulator(roots: Sequence[Expression], leaves: Sequence[Expression]) -> Callable[[Array], Array]:
    """From [leaf, point] to [root, point]. Like nodes of one depth share a call, for a Jacobian has many."""
    rows = {each: row for row, each in enumerate(dict.fromkeys([*leaves, *walk(roots)]))}
    depths, groups = dict.fromkeys(rows, 0), defaultdict[tuple[Any, ...], list[list[int]]](list)
    for each in (each for each in rows if each.operands):
        depths[each] = 1 + max(depths[operand] for operand in each.operands)
        # NumPy squares exactly only if the exponent is a scalar.
        scalars = [
            operand.value for operand in each.operands[1:] if each.kind == "power" and not operand.needs
        ]
        places = [rows[part] for part in (each, *each.operands[: len(each.operands) - len(scalars)])]
        groups[depths[each], each.kind, *scalars].append(places)
    plan = [(OPERATORS[key[1]], key[2:], np.array(groups[key]).T) for key in sorted(groups)]
    constants, results = np.array([each.constant for each in rows], float), np.array([*map(rows.get, roots)])

    @np.errstate(all="ignore")
    def table(points: Array) -> Array:
        values = np.repeat(constants[:, None], points.shape[1], axis=1)
        values[: len(leaves)] = points[: len(leaves)]
        for operator, scalars, (targets, *sources) in plan:
            values[targets] = operator(*values[sources], *scalars)
        return np.asarray(values[results])

    return table


class Kinetics:
    """Reactions without diffusion, evaluated at many points at once.

    A point is a row: the species, then the values of any `parameter` leaves named in `parameters`.
    """

    def __init__(
        self, names: Sequence[str], reactions: Sequence[Expression], parameters: Sequence[str] = ()
    ) -> None:
        self.names, self.reactions, self.count = names, reactions, len(names)
        species = [leaf("species", name) for name in names]
        roots = list(reactions)
        for reaction in reactions:
            interruption_point()
            roots += gradient(reaction, species)
        self._evaluate = _tabulator(roots, species + [leaf("parameter", name) for name in parameters])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The rates [point, species] and their Jacobians [point, species, species]."""
        interruption_point()
        table = np.ascontiguousarray(self._evaluate(points.T).T)
        return table[:, : self.count], table[:, self.count :].reshape(-1, self.count, self.count)

    def pinned(self, laws: Mapping[int, Array], totals: Iterable[Expression | float]) -> list[Expression]:
        """The reactions, with each that a conservation law makes redundant replaced by its total's miss."""
        reactions, species = list(self.reactions), [leaf("species", name) for name in self.names]
        for (at, law), total in zip(laws.items(), totals, strict=True):
            reactions[at] = sum(map(Expression.__mul__, species, law.tolist()), number(0)) - total
        return reactions

    def is_steady(self, points: Array) -> Array:
        """Would a change in the tenth digit of the species explain what is left of each rate?"""
        rates, jacobians = self(points)
        with np.errstate(all="ignore"):
            reach = np.abs(jacobians * points[:, None, : self.count]).sum(axis=2)
        reach[~np.isfinite(reach)] = 0
        return np.asarray((np.abs(rates) <= 1e-10 * reach).all(axis=1))

    @np.errstate(all="ignore")
    def solve(self, starts: Array, stay_positive: Array | bool = False) -> Array:
        """The steady state that each start leads to, or a row with NaN for its species."""
        floors = np.where(stay_positive, 0.1, np.nan)
        points = self._with_exact_zeros(newton(dense_steps(self), starts, floor=floors))
        # A large root is a true one if a Newton step from beside it comes back.
        states = points[:, : self.count]
        if (large := np.abs(states) > LARGE).any():
            beside = np.hstack([states * (1 + 0.01 * large), points[:, self.count :]])
            misses = np.abs(beside[:, : self.count] + newton_steps(*self(beside)) - states)
            states[(large & ~(misses < 1e-3 * np.abs(states))).any(axis=1)] = np.nan
        return points

    @np.errstate(all="ignore")
    def _with_exact_zeros(self, points: Array) -> Array:
        """Newton's method only approaches a zero, so try ever larger values as zeros."""
        sizes = np.abs(points[:, : self.count])
        found = np.zeros(len(points), dtype=bool)
        results = points.copy()
        results[:, : self.count] = np.nan
        for negligible in (1e-14 * sizes.max(axis=1, keepdims=True), 0.0, 1e-30, 1e-12, 1e-6):
            trials = points.copy()
            trials[:, : self.count][sizes <= negligible] = 0.0
            fresh = ~found & self.is_steady(trials)
            results[fresh] = trials[fresh]
            if (found := found | fresh).all():
                break
        return results

    def tidy(self, points: Array) -> Array:
        """The same roots with the fewest digits that leave no larger a rate: 1, not 1 - 1e-16."""
        rounded = [[float(f"{value:.{digits}g}") for value in points.flat] for digits in (6, 12, 17)]
        trials = np.reshape(rounded, (3, *points.shape))
        rates = np.abs(self(np.concatenate(trials))[0]).reshape(3, len(points), self.count)
        return np.asarray(trials[(rates <= rates[-1]).all(axis=2).argmax(axis=0), np.arange(len(points))])

    def is_isolated(self, points: Array) -> Array:
        """On a continuum, a step along the Jacobian's null vector leads to another steady state."""
        jacobians = np.nan_to_num(self(points)[1], posinf=0, neginf=0)
        largest = np.abs(points).max(axis=1, keepdims=True)
        scales = np.where(points != 0, np.abs(points), np.where(largest > 0, largest, 1.0))
        scaled = jacobians * scales[:, None]
        # A row that is all rounding error hides a null vector if rows are scaled, so look both ways.
        _, strengths, directions = np.linalg.svd(np.stack([unit_rows(scaled)[0], scaled]))
        # A few null vectors of each point are enough to find a neighbour.
        weak = (strengths <= 1e-7 * strengths[..., :1]) & (np.arange(self.count) >= self.count - 3)
        owners = np.nonzero(weak)[1]
        nulls = directions[weak] * scales[owners]
        owners, isolated = np.tile(owners, 2), np.ones(len(points), dtype=bool)
        if owners.size:
            beside = points[owners] + 1e-2 * np.vstack([nulls, -nulls])
            reached = self._with_exact_zeros(newton(dense_steps(self), beside))
            distances = np.abs((reached - points[owners]) / scales[owners]).max(axis=1)
            isolated[owners[(distances > 1e-3) & (distances < 3e-2)]] = False
        return isolated


def starting_points(species: int, count: int = 96) -> tuple[Array, Array]:
    """Starts, and which must stay positive: near 1, over many decades, of either sign, and vast."""
    # Multiples of irrational numbers spread evenly, and need no random generator.
    spread = 2 * (np.arange(count)[:, None] * np.exp(1 / np.arange(2, species + 2)) % 1) - 1
    spread[0] = 0
    overall = np.linspace(-9, 9, count)[:, None]
    sets = [10 ** (2 * spread), 10 ** (overall + 2 * spread), spread * 10 ** (overall / 4)]
    # Molecules in a cubic metre are up to 1e29.
    starts = np.vstack([*sets, 10 ** (np.linspace(15, 30, 6)[:, None] + spread[:6])])
    return starts, np.arange(len(starts)) // count != 2


def find_states(kinetics: Kinetics) -> list[SteadyState]:
    """Steady states of either sign, most preferred first. A few points stand for each continuum."""
    # Each start costs the cube of the number of species, so large systems get fewer.
    count = int(np.clip(96 * (20 / kinetics.count) ** 3, 8, 96))
    points = kinetics.solve(*starting_points(kinetics.count, count))
    points = points[np.isfinite(points).all(axis=1)]
    misfits, left, distinct = np.abs(kinetics(points)[0]).sum(axis=1), np.arange(len(points)), []
    while left.size:
        # The copies of a double root differ in their eighth digit; take the one that fits best.
        same = (np.abs(points[left] - points[left[0]]) <= 1e-5 * np.abs(points[left[0]])).all(axis=1)
        distinct.append(left[same][misfits[left[same]].argmin()])
        left = left[~same]
    if not distinct:
        return []
    points = kinetics.tidy(points[distinct]) + 0.0
    isolated = kinetics.is_isolated(points)
    kept = isolated | (np.cumsum(~isolated) <= 4)
    points, isolated = points[kept], isolated[kept]
    jacobians = np.nan_to_num(kinetics(points)[1], posinf=1e100, neginf=-1e100)
    growing = (1e-12 * np.abs(jacobians).max(axis=(1, 2)) < np.linalg.eigvals(jacobians).real.T).sum(axis=0)
    faults = (points < 0).any(axis=1), (points == 0).sum(axis=1), ~isolated, growing > 0, growing % 2
    order = np.lexsort([*faults, *points.T][::-1])
    return [SteadyState(tuple(points[at].tolist()), bool(isolated[at])) for at in order]


def preferred_state(names: Sequence[str], reactions: Sequence[Expression]) -> tuple[float, ...]:
    """What `steady(u)` means: the state from which a Turing pattern could grow.

    In order of weight: no negative value; the fewest zeros; stable without diffusion; not a saddle;
    the smallest value of the first species, then of the second.
    """
    return _preferred_state(tuple(names), tuple(reactions))


# A resume loads the stored case as well as the given one, and a sweep loads each member several times.
@lru_cache(maxsize=256)
def _preferred_state(names: tuple[str, ...], reactions: tuple[Expression, ...]) -> tuple[float, ...]:
    states = find_states(Kinetics(names, reactions))
    if not states:
        raise InputError("no uniform steady state of the reactions was found; give a number instead")
    if not states[0].isolated:
        raise InputError("the reactions have a continuum of uniform steady states; give a number instead")
    return states[0].values
