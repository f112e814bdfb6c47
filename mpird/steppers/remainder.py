"""What a split method takes explicitly: the reactions, and any transport that L lacks."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.bounds import bounded_kick
from mpird.discretisation.placement import cell
from mpird.discretisation.scheme import rate_scheme
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.symbols import constant_part
from mpird.equations.linearisation import Derivative
from mpird.equations.system import System
from mpird.equations.terms import fickian
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import OPERATOR_KINDS, Expression, leaf, node, substitute, walk
from mpird.expressions.vectors import components
from mpird.lattice.team import Team
from mpird.steppers.base import Plan
from mpird.steppers.matrices import ModeMatrix
from mpird.steppers.modes import LinearModes, Multiplier
from mpird.steppers.terms import CellMap, Combination, Diffusion, Reaction, StencilMap, clipper


class Remainder(Protocol):
    def __call__(self, values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        """With any noise as drawn for this `step` and scaled for this `dt`. Collective."""

    def close(self) -> None: ...


def remainder(case: Case, team: Team, plan: Plan, linear: LinearModes | Diffusion) -> Remainder:
    """Collective."""
    free = _unbounded(case, team, plan, linear)
    clip = clipper(case, team, plan.block)
    return free if clip is None else BoundedRemainder(case, team, plan, free, clip)


def _unbounded(case: Case, team: Team, plan: Plan, linear: LinearModes | Diffusion) -> Remainder:
    if not System(case).has_transport:
        with team.together():
            return Reaction(case, plan.block)
    if isinstance(linear, Diffusion):
        return StencilRemainder(case, team, plan, linear)
    if not case.grid.stencil.spectral:
        return StencilRemainder(case, team, plan, Multiplier(linear))
    with team.together():
        return SpectralRemainder(case, plan, linear)


class BoundedRemainder:
    """A remainder that sees each species within its `clip`, with a clipped species' noise."""

    def __init__(self, case: Case, team: Team, plan: Plan, free: Remainder, clip: CellMap) -> None:
        discretisation, count, dt = semidiscretise(case), len(case.species), leaf("dt")
        self._free, self._clip = free, clip
        self._within = aligned_zeros((count, *plan.block.shape), case.precision)
        rates = []
        for each in discretisation.equations:
            rate = cell(count + each.index)
            kick = bounded_kick(discretisation, each, cell(each.index) + dt * rate)
            rates.append(rate if kick is ZERO else discretisation.masked(rate + kick / dt))
        with team.together():
            noisy = any(each.clip and each.noise for each in case.species)
            self._kick = Combination(discretisation, plan.block, rates, planes=2 * count) if noisy else None

    def __call__(self, values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        self._clip(values, time, self._within)
        self._free(self._within, time, out, step=step, dt=dt)
        if self._kick:
            self._kick([self._within, out], time, [out], step=step, dt=dt)

    def close(self) -> None:
        self._free.close()


class StencilRemainder:
    """The whole rate less L u, so that walls are just as the explicit methods have them, whatever L is."""

    def __init__(
        self, case: Case, team: Team, plan: Plan, linear: Callable[[Array, float, Array], None]
    ) -> None:
        self._whole, self._linear = StencilMap(case, team, plan.block, rate_scheme(case)), linear

    def __call__(self, values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        whole = self._whole.apply(values, time, step, dt)
        self._linear(values, time, out)
        np.subtract(whole, out, out=out)

    def close(self) -> None:
        self._whole.close()


def _operators(tree: Expression) -> tuple[Expression, list[Expression]]:
    """The tree with `multiplier` nodes as its only operators; and those, inner ones first.

    Such a node's value holds the orders along x and y, and the weight, of each derivative in a sum.
    """
    results: dict[Expression, Expression] = {}
    for current in walk([tree]):
        if (form := fickian(current)) and form.is_constant:
            weights = tuple((2 - 2 * axis, 2 * axis, each.value) for axis, each in enumerate(form.diffusion))
            results[current] = node("multiplier", (results[form.potential],), weights)
        elif current.kind in OPERATOR_KINDS:
            parts = components(current).items()
            slopes = (node("multiplier", (results[each],), ((1 - axis, axis, 1.0),)) for axis, each in parts)
            results[current] = sum(slopes, ZERO)
        else:
            results[current] = node(
                current.kind, tuple(map(results.__getitem__, current.operands)), current.value
            )
    return results[tree], [each for each in walk([results[tree]]) if each.kind == "multiplier"]


class SpectralRemainder:
    """Works in rounds. In each, every species' rate has one operator applied, by one pair of transforms."""

    def __init__(self, case: Case, plan: Plan, modes: LinearModes) -> None:
        discretisation, count = semidiscretise(case), len(case.species)
        rests = [
            discretisation.reaction(each, constant_part(modes.system, each)[1])
            for each in discretisation.equations
        ]
        trees, operators = zip(*map(_operators, rests), strict=True)
        rounds = max(map(len, operators))
        # The species, and then each round's results.
        self._planes = aligned_zeros(((1 + rounds) * count, *plan.block.shape), case.precision)
        self._modes, self._work, self._count = modes, modes.zeros(), count
        known: list[dict[Expression, Expression]] = [{} for _ in trees]
        self._rounds = []
        for number in range(rounds):
            operands, symbols = [], []
            for index, own in enumerate(operators):
                operator = own[number] if number < len(own) else node("multiplier", (ZERO,), ())
                weights = {Derivative(index, *orders): weight for *orders, weight in operator.value}
                symbols.append(modes.symbol(index, weights))
                operands.append(substitute(operator.operands[0], known[index].get))
                known[index][operator] = cell((1 + number) * count + index)
            results = self._planes[(1 + number) * count : (2 + number) * count]
            operand = CellMap(discretisation, plan.block, operands, planes=len(self._planes))
            self._rounds.append((operand, ModeMatrix.diagonal(symbols), results))
        rates = [substitute(tree, own.get) for tree, own in zip(trees, known, strict=True)]
        self._rates = CellMap(discretisation, plan.block, rates, planes=len(self._planes))

    def __call__(self, values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        modes, planes, work = self._modes, self._planes, self._work
        planes[: self._count] = values
        for operand, symbols, results in self._rounds:
            operand(planes, time, results)
            modes.forward(results, work)
            modes.view(work)[...] = symbols * modes.view(work)
            modes.backward(work, results)
        self._rates(planes, time, out, step=step, dt=dt)

    def close(self) -> None:
        """The transform is its owner's to close."""
