"""What a split method takes explicitly: each rate, less its linear part L u."""

from typing import Protocol

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.bounds import bounded_kick
from mpird.discretisation.linear_part import weighted_symbol
from mpird.discretisation.placement import cell
from mpird.discretisation.scheme import rate_scheme
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.linearisation import Derivative
from mpird.equations.terms import fickian
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import OPERATOR_KINDS, Expression, leaf, node, rebuild, substitute, walk
from mpird.expressions.vectors import components
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import Plan
from mpird.steppers.matrices import ModeMatrix
from mpird.steppers.modes import LinearModes, Multiplier
from mpird.steppers.terms import CellMap, Diffusion, StencilMap, block_array, clipper


class Remainder(Protocol):
    def __call__(
        self, values: Array, time: float, out: Array, /, *, step: int = 0, dt: float = 1.0
    ) -> object:
        """With any noise as drawn for this `step` and scaled for this `dt`. Collective."""


def remainder(case: Case, comm: Communicator, plan: Plan, linear: LinearModes | Diffusion) -> Remainder:
    """Collective. It sees each species within its `clip`, and holds a clipped species' noise."""
    free, clip = _unbounded(case, comm, plan, linear), clipper(case, comm, plan.block)
    if clip is None:
        return free
    discretisation, count, rates = semidiscretise(case), len(case.species), []
    for each in discretisation.equations:
        rate = cell(count + each.index)
        kick = bounded_kick(discretisation, each, cell(each.index) + leaf("dt") * rate)
        rates.append(rate if kick is ZERO else discretisation.masked(rate + kick / leaf("dt")))
    noisy, within = any(each.clip and each.noise for each in case.species), block_array(case, plan.block)
    kicked = CellMap(discretisation, comm, plan.block, rates, planes=2 * count) if noisy else None

    def bounded(values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        clip(values, time, within)
        free(within, time, out, step=step, dt=dt)
        if kicked:
            kicked(within, time, out, others=[out], step=step, dt=dt)

    return bounded


def dealiased(rest: Remainder, linear: LinearModes | Diffusion) -> Remainder:
    """Less the modes that it may not feed. Exponential steps have that in their tables instead."""
    if not (isinstance(linear, LinearModes) and linear.case.grid.dealias):
        return rest
    keep_fed = Multiplier(linear, dealiasing=True)

    def filtered(values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        rest(values, time, out, step=step, dt=dt)
        keep_fed(out, time, out)

    return filtered


def _unbounded(case: Case, comm: Communicator, plan: Plan, linear: LinearModes | Diffusion) -> Remainder:
    discretisation = semidiscretise(case)
    if discretisation.linear.leaves_reactions:
        rates = [discretisation.masked(discretisation.reaction(each)) for each in discretisation.equations]
        return CellMap(discretisation, comm, plan.block, rates)
    if isinstance(linear, LinearModes) and case.grid.stencil.spectral:
        return SpectralRemainder(case, comm, linear)
    # The whole rate less L u, so that walls are just as the explicit methods have them, whatever L is.
    whole = StencilMap(case, comm, plan.block, rate_scheme(case))
    stiff = linear if isinstance(linear, Diffusion) else Multiplier(linear)

    def difference(values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        rates = whole.apply(values, time, step, dt)
        stiff(values, time, out)
        np.subtract(rates, out, out=out)

    return difference


def _operators(tree: Expression) -> tuple[Expression, list[Expression]]:
    """The tree with `multiplier` nodes as its only operators; and those, inner ones first.

    Such a node's value holds the axis, the order and the weight of each derivative in a sum.
    """
    results: dict[Expression, Expression] = {}
    for current in walk([tree]):
        if (form := fickian(current)) and form.is_constant:
            weights = tuple((axis, 2, each.value) for axis, each in enumerate(form.diffusion))
            results[current] = node("multiplier", (results[form.potential],), weights)
        elif current.kind in OPERATOR_KINDS:
            parts = components(current).items()
            slopes = (node("multiplier", (results[each],), ((axis, 1, 1.0),)) for axis, each in parts)
            results[current] = sum(slopes, ZERO)
        else:
            results[current] = rebuild(current, map(results.__getitem__, current.operands))
    return results[tree], [each for each in walk([results[tree]]) if each.kind == "multiplier"]


class SpectralRemainder:
    """Works in rounds. In each, every species' rate has one operator applied, by one pair of transforms."""

    def __init__(self, case: Case, comm: Communicator, modes: LinearModes) -> None:
        discretisation, count, block = semidiscretise(case), len(case.species), modes.block
        rests = map(discretisation.reaction, discretisation.equations, modes.linear.rests)
        trees, operators = zip(*map(_operators, rests), strict=True)
        rounds = max(map(len, operators))
        # The species, and then each round's results.
        self._planes = aligned_zeros(((1 + rounds) * count, *block.shape), case.precision)
        self._modes, self._work, self._count = modes, modes.zeros(), count
        known: list[dict[Expression, Expression]] = [{} for _ in trees]
        self._rounds = []
        for number in range(rounds):
            operands, symbols = [], []
            for index, own in enumerate(operators):
                operator = own[number] if number < len(own) else node("multiplier", (ZERO,), ())
                weights = {Derivative(index).raised(*order): weight for *order, weight in operator.value}
                symbols.append(weighted_symbol(case.grid, weights, *modes.vector(index)))
                operands.append(substitute(operator.operands[0], known[index].get))
                known[index][operator] = cell((1 + number) * count + index)
            results = self._planes[(1 + number) * count : (2 + number) * count]
            operand = CellMap(discretisation, comm, block, operands, planes=len(self._planes))
            self._rounds.append((operand, ModeMatrix.diagonal(symbols), results))
        rates = [substitute(tree, own.get) for tree, own in zip(trees, known, strict=True)]
        self._rates = CellMap(discretisation, comm, block, rates, planes=len(self._planes))

    def __call__(self, values: Array, time: float, out: Array, *, step: int = 0, dt: float = 1.0) -> None:
        modes, planes, work = self._modes, self._planes, self._work
        planes[: self._count] = values
        for operand, symbols, results in self._rounds:
            operand(planes, time, results)
            modes.forward(results, work)
            modes.view(work)[...] = symbols * modes.view(work)
            modes.backward(work, results)
        self._rates(planes, time, out, step=step, dt=dt)
