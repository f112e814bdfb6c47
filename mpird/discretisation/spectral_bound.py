"""The one bound on what a case's operators do to the spectrum, as trees whose maxima over the cells count.

Where the coefficients are constant the trees are numbers, and no kernel has to look at the state.
"""

import math
from dataclasses import replace
from typing import Generic, NamedTuple

from mpird.case.model import Case
from mpird.discretisation.boundaries import condition
from mpird.discretisation.placement import cell, here, inside, moved, on_face, unit
from mpird.discretisation.semidiscretisation import by_differences, semidiscretise
from mpird.discretisation.spectrum import Rate, axis_decay, backward_growth, second_order_decay, spectra
from mpird.discretisation.stencils import symbol_range
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.system import Equation
from mpird.equations.terms import species_in
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.tree import Expression, apply, number


class Findings(NamedTuple, Generic[Rate]):
    """For one species. The first three are its `Spectrum`."""

    decay: Rate
    drift: Rate
    rotation: Rate
    negative: Rate
    """Of its value, if it is carried upwind; else infinite."""
    diffusion: Rate
    """The share of `decay` that its plain diffusion gives."""
    second: Rate
    """The share that all its own second derivatives give."""
    wall: Rate
    """The share that fluxes through edges give."""
    backward: Rate
    peclet: Rate
    own_slope: Rate
    """Of its reaction, with respect to itself."""
    limiter: Rate
    """The decay that the hybrid scheme's limiter adds where it acts."""
    excess: Rate
    """The most by which that moves a face's value."""
    highest: Rate
    lowest: Rate
    """Of its value, and of the negative of that, if it has such a limiter."""


def of_diffusion(decay: float) -> Findings[float]:
    return Findings(decay, 0.0, 0.0, math.inf, decay, decay, *[0.0] * 8)


def diffusion_bounds(case: Case, equation: Equation) -> tuple[Expression, Expression]:
    """The fastest rate at which diffusion damps a wave about each cell, and the least D on the cell's faces.

    Where D varies it is Gershgorin's bound: the symbol's least value along each axis, for the faces' mean D.
    """
    grid, index, total, least = case.grid, here(case.grid), ZERO, number(math.inf)
    if (constants := equation.constant_diffusion) is not None:
        return number(-symbol_range(grid, constants)[0]), number(min(constants))
    for axis in grid.axes:
        shortest = -symbol_range(grid, [float(each == axis) for each in range(len(index))])[0]
        behind, ahead = (moved(index, *unit(axis, sign)) for sign in (-1, 1))
        for face, neighbour in ((behind, behind), (index, ahead)):
            beyond = 1 if condition(equation.species, "mask").holds else inside(case, neighbour)
            is_open = apply("and", inside(case, index), beyond)
            diffusion = apply("where", is_open, on_face(case, equation.diffusion[axis], face, axis), 0)
            total, least = total + shortest / 2 * diffusion, apply("min", least, diffusion)
    return total, least


class SpectralBound:
    """Get it by `case.derived(SpectralBound)`."""

    def __init__(self, case: Case) -> None:
        self._case, own = case, semidiscretise(case)
        read = species_in(*(term for each in own.equations for term in each.others))
        coupled = [each for each in own.equations if each.own in read or not own.only_diffuses(each)]
        # Differences give the slopes in a coefficient well enough for a bound on the spectral stencil too.
        self.discretisation = by_differences(case) if coupled else own
        """The trees are placed on this."""
        self.findings = self._coupled(coupled)
        """By species. One that is left out only diffuses, so `diffusion_bounds` says all."""
        self.varying = [tree for each in self.findings.values() for tree in each if tree.constant is None]
        self.needs = frozenset().union(*(each.needs for each in self.varying))

    def _coupled(self, equations: list[Equation]) -> dict[int, Findings[Expression]]:
        case, grid, names = self._case, self._case.grid, [each.species.name for each in equations]
        whole, secant = (
            [linearise(each.operator_terms, names, flag) for each in equations] for flag in (False, True)
        )
        jacobian = [gradient(each.reaction, [other.own for other in equations]) for each in equations]
        frozen, backward, found = spectra(grid, whole, jacobian), backward_growth(grid, secant), {}
        for row, equation in enumerate(equations):
            faces, value = self.discretisation.operators[equation.index], cell(equation.index)
            decay, drift, rotation = map(faces.in_cell, frozen[row])
            # Frozen coefficients take D from the cell's centre, and the stencil takes it from the faces.
            centred = {Derivative(row).raised(axis, 2): equation.diffusion[axis] for axis in grid.axes}
            diffusion = faces.hoist(diffusion_bounds(case, equation)[0])
            correction = diffusion - faces.in_cell(second_order_decay(grid, centred, row))
            dampings = [
                apply("abs", faces.in_cell(axis_decay(grid, secant[row], row, axis))) for axis in grid.axes
            ]
            peclet, negative, limiter, excess = ZERO, number(math.inf), ZERO, ZERO
            for axis in () if grid.stencil.spectral else grid.axes:
                if (speed := faces.advection.speed(axis)) is ZERO:
                    continue
                rate = 4 * speed / grid.spacing[axis]
                if grid.advection == "upwind":
                    # With the limiter, Euler's step keeps a field positive up to a Courant number of 1/2.
                    decay, negative = decay + rate, -value
                elif grid.advection == "central":
                    peclet = apply("max", peclet, apply("where", rate, rate / dampings[axis], 0))
            if not grid.stencil.spectral:
                decay = decay + faces.face_decay()
                for decay_added, shift in (each.survey() for each in faces.hybrids):
                    limiter, excess = limiter + decay_added, excess + shift
            if negative.constant is None:
                decay = decay + faces.held_decay(dampings)
            second = faces.in_cell(second_order_decay(grid, whole[row], row)) + correction
            # Only a fixed step is judged by these.
            shares = [ZERO] * 3 if case.time.adaptive else [diffusion, second, faces.wall_decay()]
            slope = ZERO if case.time.adaptive else faces.in_cell(jacobian[row][row])
            spectrum = decay + correction + faces.wall_decay(dampings), drift, rotation
            limited = [ZERO] * 4 if limiter.constant == 0 else [limiter, excess, value, -value]
            trees = [*spectrum, negative, *shares, faces.in_cell(backward[row]), peclet, slope, *limited]
            found[equation.index] = Findings(*trees)
        return found


def known_findings(case: Case, decays: list[float]) -> list[Findings[float]]:
    """What needs no state, from diffusion's `decays`. Walls are left out, so no limit here is too short."""
    found, equations = list(map(of_diffusion, decays)), semidiscretise(case).equations
    rows = (linearise(each.operator_terms, case.names).values() for each in equations)
    if not any(each.others for each in equations) or any(each.needs for row in rows for each in row):
        return found
    grid = replace(case.grid, mask=None, periodic=(True,) * len(case.grid.cells))
    bare = replace(case, grid=grid, species=tuple(replace(each, walls={}) for each in case.species))
    unknown = of_diffusion(0.0)._replace(negative=0.0, own_slope=-math.inf)
    for index, trees in SpectralBound(bare).findings.items():
        if not trees.decay.needs:
            found[index] = Findings(
                *(other if tree.needs else tree.value for tree, other in zip(trees, unknown, strict=True))
            )
    return found
