"""A Runge-Kutta-Chebyshev step (RKC) of second order, as one stage that is repeated, and a last look.

Two half steps of the first-order method (van der Houwen and Sommeijer, 1980) go from u to Y to Z. In m stages
each multiplies a mode by x = T_m(w0 + w1 z / 2) / T_m(w0) = 1 + z / 2 + a (z / 2)² + ..., and then

    new  =  u  +  (4 a - 2) (Y - u)  +  (2 - 2 a) (Z - u)

is of second order, and stable for z down to about -0.47 (2 m)². The classical form of Sommeijer, Shampine and
Verwer (1997) has a twelfth fewer stages, but carries the first rate through them all as a third register, and
a stage's time goes with its registers. Chebyshev's recurrence is written for the differences between stages,
so that rounding does not grow with m and a steady state stays exactly steady:

    d_j = F(Y_{j-1}) + keep_j d_{j-1}          Y_j = Y_{j-1} + length_j dt d_j          registers:  Y | d

F may be a filtered rate, from `rosenbrock`.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.bounds import clipped, projected_rates
from mpird.discretisation.growth import diluted, undiluted
from mpird.discretisation.measures import Trial, step_measures
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import streamline
from mpird.discretisation.scheme import Scheme, Stage, assemble, with_measures
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.expressions.tree import Expression, leaf, number, substitute

COLUMNS = FRACTION, FOLLOWING, KEEP, LENGTH, RELAXATION, CURVATURE = [
    leaf("coefficient", at) for at in range(6)
]

Rates = Callable[[Semidiscretisation], tuple[list[Expression], list[Expression]]]
"""Gives each species' F, and the error in a step that comes of its not being the true rate."""


@lru_cache(maxsize=512)
def stage_table(stages: int, damping: float) -> Array:
    """A row of `COLUMNS` for each stage of two halves that have so many `stages` each.

    A half step leaves at most 1 / cosh(`damping`) of a stiff mode. More shortens the stable interval, and
    widens the stable region around it.
    """
    # With few stages the curvature a is less, so the combination needs more damping.
    angle, counts = damping * (1 + 0.8 / stages**2) / stages, np.arange(stages + 1)
    w0, values = math.cosh(angle), np.cosh(counts * angle)
    slopes = counts * np.sinh(counts * angle) / math.sinh(angle)
    w1, bend = values[-1] / slopes[-1], (stages**2 * values[-1] - w0 * slopes[-1]) / math.sinh(angle) ** 2
    lengths = np.append(w1 / w0 / 2, w1 * values[1:-1] / values[2:])
    keep = np.append(0, values[:-2] / values[2:] * lengths[:-1] / lengths[1:])
    # Infinitely stiff reactions are sent to the last maximum of x, where a step damps them most.
    stiffest = 2 * (w0 - math.cos(math.pi * (1 - stages % 2 / stages))) / w1
    fractions = w1 / 2 * slopes / values
    columns = fractions[:-1], fractions[1:], keep, lengths, 2 / stiffest, w1 * bend / slopes[-1] / 2
    half = np.column_stack(np.broadcast_arrays(*columns))
    return np.vstack([half, half + [(each in (FRACTION, FOLLOWING)) / 2 for each in COLUMNS]])


def true_rates(discretisation: Semidiscretisation) -> tuple[list[Expression], list[Expression]]:
    rates = undiluted(discretisation, projected_rates(discretisation)[0])
    return rates, [number(0)] * len(rates)


def stage_scheme(case: Case, rates: Rates) -> Scheme:
    """The leaf `t` is the step's start."""
    discretisation, count = semidiscretise(case), len(case.species)
    differences = [
        discretisation.masked(rate + KEEP * cell(count + index))
        for index, rate in enumerate(rates(discretisation)[0])
    ]
    values = [cell(index) + (LENGTH * leaf("dt")) * each for index, each in enumerate(differences)]
    later = leaf("t") + (FOLLOWING - FRACTION) * leaf("dt")
    stage = Stage(tuple(streamline(diluted(discretisation, [*values, *differences], leaf("t"), later))))
    scheme = assemble(discretisation, [stage], inputs=2, outputs=2, coefficients=len(COLUMNS))
    now = {leaf("t"): leaf("t") + FRACTION * leaf("dt")}
    return scheme.with_trees([substitute(tree, now.get) for tree in scheme.trees])


def error_scheme(case: Case, rates: Rates) -> Scheme:
    """Ends a step from the registers Z, u and Y, and measures it. The leaf `t` is its end.

    2 (Y - u) / dt is the rate at a / 2 of the way through. With the rate at Z it gives the change once more,
    to second order, and the difference is about the step's error.
    """
    discretisation, count = semidiscretise(case), len(case.species)
    trials, dt, share = [], leaf("dt"), 1 / (2 - CURVATURE)
    registers = [[cell(register * count + index) for index in range(count)] for register in range(3)]
    for register, ago in ((1, dt), (2, dt / 2)):
        registers[register] = diluted(discretisation, registers[register], leaf("t") - ago, leaf("t"))
    for last, old, halfway, rate, filtering in zip(*registers, *rates(discretisation), strict=True):
        early = 2 * (halfway - old)
        change = (2 * CURVATURE - 1) * early + (2 - 2 * CURVATURE) * (last - old)
        error = 1.8 * (share * early + ((1 - share) * dt) * rate - change) + filtering
        control = old + 0.5 * change - (0.5 / (1 - CURVATURE)) * (change - early)
        trials.append(Trial(old, control, old + change, error, change))
    results = clipped(discretisation, [each.new for each in trials])
    stage, measured = with_measures(results, step_measures(discretisation, trials, leaf("t") - dt))
    return assemble(discretisation, [stage], measured, inputs=3, coefficients=len(COLUMNS))
