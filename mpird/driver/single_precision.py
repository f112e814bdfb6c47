"""Refusing float32 where a term of the equations leaves its range, and would be lost without a word."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import occupied
from mpird.discretisation.placement import cell, in_cell
from mpird.discretisation.rewriting import expand_powers
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.errors import InputError
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, node, number, rebuild, unless_nan, walk
from mpird.expressions.vectors import components
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.terms import Maxima

TINY, HUGE = (float(getattr(np.finfo("float32"), each)) for each in ("tiny", "max"))
SMALLEST = 1e-31
"""Below this, a value's last digits are below `TINY`."""
HARMLESS = 1e-3
"""The share of its size that a species may lose so in a run."""


def _in_range(value: Expression, least: float) -> Expression:
    size = apply("abs", value)
    return apply(
        "where",
        apply("less", size, least),
        0,
        apply("where", apply("less", HUGE, size), value * math.inf, value),
    )


def _loss(case: Case, rate: Expression) -> Expression:
    """What float32's range takes from a rate, in float64. Dividing by dx stands for a derivative."""
    exact: dict[Expression, Expression] = {}
    single: dict[Expression, Expression] = {}
    for current in walk([rate := expand_powers([rate])[0]], lambda each: "species" in each.needs):
        if "species" not in current.needs and not current.needs & OPERATOR_KINDS:
            exact[current] = current
        elif current.kind == "species":
            exact[current] = node("widen", (cell(case.names.index(current.value)),))
        elif "species" not in current.needs:
            exact[current] = number(0)
        else:
            exact[current], result = (_operate(case, current, each) for each in (exact, single))
        # A difference is a small share of the value, and must be in range too.
        least = TINY / HARMLESS if current.needs & OPERATOR_KINDS else TINY
        single[current] = _in_range(
            result if current.operands and "species" in current.needs else exact[current], least
        )
    loss = apply("abs", single[rate] - exact[rate])
    # A rate that has no value in float64 either is no fault of float32's.
    known = unless_nan(loss, math.inf)
    return apply("where", apply("less", apply("abs", exact[rate]), math.inf), known, 0)


def _operate(case: Case, current: Expression, values: dict[Expression, Expression]) -> Expression:
    operands = [values[each] for each in current.operands]
    if current.kind in OPERATOR_KINDS:
        parts = (values[each] / case.grid.spacing[axis] for axis, each in components(current).items())
        return sum(parts, number(0))
    return rebuild(current, operands)


class RangeCheck:
    """Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self._case, discretisation = case, semidiscretise(case)
        trees = [
            discretisation.masked(discretisation.medium.hoist(in_cell(case, _loss(case, each.rate))))
            for each in discretisation.equations
        ]
        self._maxima = Maxima(discretisation, comm, block, trees)

    def fault(self, values: Array, time: float, ranges: Sequence[float]) -> str | None:
        """What to tell the user. `ranges` are the `Clock`'s."""
        losses = self._maxima(values, time)
        for name, loss, *ends in zip(self._case.names, losses, ranges[::2], ranges[1::2], strict=True):
            if loss * self._case.time.end > max(HARMLESS * max(ends), 1e-3 * SMALLEST):
                return _refusal(f"a term in the rate of {name} at t = {time:.6g}")
        return None


def check_initial(case: Case, ranges: Sequence[float], anywhere: Callable[[Expression], bool]) -> None:
    """Collective. Raises InputError for a species that starts too small for float32, yet not at zero."""
    for species, *ends in zip(case.species, ranges[::2], ranges[1::2], strict=True):
        initial = in_cell(case, species.initial.expression)
        suspect = max(ends) < SMALLEST and initial.constant != 0 and "far" not in initial.needs
        if suspect and anywhere(apply("and", occupied(case, species), initial)):
            raise InputError(_refusal(f"the initial values of {species.name}"))


def _refusal(subject: str) -> str:
    return (
        f'precision: "float32" cannot hold {subject}, since its range is {TINY:.1g} to {HUGE:.1g}. '
        'Use "float64", or units that bring the values nearer to 1'
    )
