"""Rates with stiff reactions filtered out, by two linearly implicit (Rosenbrock) solves in each cell.

With J the reactions' Jacobian, R_t their derivative in time, F the whole rate and tau a share of the step:

    (1 - tau J) k1 = F + tau R_t        (1 - tau J) k2 = k1 + tau R_t        G = 2 k1 - k2

G is F to second order in tau. It is zero just where F is, it keeps every total that the reactions keep, and
under it no reaction relaxes faster than 2 / tau. So any explicit method of second order can step it.
"""

from collections.abc import Callable, Sequence

from mpird.discretisation.bounds import projected_rates
from mpird.discretisation.chebyshev import RELAXATION
from mpird.discretisation.growth import time_slopes, undiluted
from mpird.discretisation.jacobian import Vector, finite, less, lu_solver
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.tree import Expression, apply, leaf


def _solver(jacobian: Sequence[Vector], tau: Expression) -> Callable[[Vector], list[Expression]]:
    """With 1 - tau J."""
    size = range(len(jacobian))
    return lu_solver([[less(ZERO + (i == j), tau, jacobian[i][j]) for j in size] for i in size])


def filtered_rates(discretisation: Semidiscretisation) -> tuple[list[Expression], list[Expression]]:
    """G; and the error that a step makes by following it, which is (1 - dt J)^-1 dt (F - G)."""
    dt, (rates, held) = leaf("dt"), projected_rates(discretisation)
    rates, reactions = (undiluted(discretisation, each) for each in (rates, discretisation.reactions))
    species = [cell(index) for index in range(len(rates))]
    slopes = [
        [
            each if each is ZERO else apply("where", test, 0, finite(each))
            for each in (*gradient(rate, species), in_time)
        ]
        for rate, in_time, test in zip(reactions, time_slopes(discretisation, reactions), held, strict=True)
    ]
    jacobian, in_time = [row[:-1] for row in slopes], [row[-1] for row in slopes]
    solve, tau = _solver(jacobian, RELAXATION * dt), RELAXATION * dt

    def stage(rates: Vector) -> list[Expression]:
        return solve([less(rate, -tau, slope) for rate, slope in zip(rates, in_time, strict=True)])

    first = stage(rates)
    filtered = [2 * one - other for one, other in zip(first, stage(first), strict=True)]
    return filtered, _solver(jacobian, dt)(
        [dt * (one - other) for one, other in zip(rates, filtered, strict=True)]
    )
