"""Whether the equations damp their shortest waves, and so bear an operator that does not sum by parts."""

from mpird.case.model import Case
from mpird.discretisation.spectrum import spectra
from mpird.equations.linearisation import linearise
from mpird.equations.system import Equation, System
from mpird.equations.terms import atoms
from mpird.expressions.derivatives import ZERO, derivative, gradient
from mpird.expressions.evaluate import evaluator
from mpird.expressions.tree import COORDINATES, Expression, walk
from mpird.expressions.vectors import ALONG, components

MOST_ROTATION = 2.0
"""In radians for each e-folding of decay. One-sided differences bear 3, and are unstable at 30."""


def undamped(case: Case) -> dict[int, set[int]]:
    """The species whose highest derivative neither diffuses them nor only carries them off.

    Each comes with the species that it takes that derivative of, if it is an odd one.
    """
    equations, grid, found = case.derived(System).equations, case.grid, {}
    rows = [linearise(each.operator_terms, case.names) for each in equations]
    jacobian = [gradient(each.reaction, [other.own for other in equations]) for each in equations]
    # The coefficients are taken in the lattice's middle, where no species is.
    known = {"file": 1.0} | {COORDINATES[axis]: grid.origin[axis] + grid.size[axis] / 2 for axis in grid.axes}
    for index, (row, spectrum) in enumerate(zip(rows, spectra(grid, rows, jacobian), strict=True)):
        highest = max((key.order for key in row), default=0)
        species = {key.species for key in row if key.order == highest}
        damps = species == {index} if highest == 1 else highest != 3 and index in species
        decay, _, rotation = evaluator(spectrum)(lambda each: known.get(each.kind, 0.0))
        if highest and (not damps or rotation > MOST_ROTATION * decay):
            found[index] = species - {index} if highest == 1 else species if highest == 3 else set()
    return found


def has_odd_waves(case: Case, equation: Equation) -> bool:
    """As sound has, in pressure and velocity; or a species under its own third derivative."""
    waves = case.derived(undamped)
    return not waves.keys().isdisjoint(waves.get(equation.index, ()))


def is_one_sided(case: Case) -> bool:
    """Do walls that are no mirrors keep fourth order, by one-sided differences?"""
    return bool(case.derived(System).unmirrored) and not (case.grid.mask or case.derived(undamped))


def averaged_part(flux: Expression, axis: int, own: Expression) -> Expression:
    """Its terms that multiply a given coefficient by a mean of two cells, where the order of those matters.

    They are gradients along other axes, and other species whose coefficients vary.
    """
    found = ZERO
    for each in (each for each in atoms(flux) if "species" in each.needs and each is not own):
        factor, across = derivative(flux, each), each.kind in ALONG and each.kind != ALONG[axis]
        if "species" not in factor.needs and (across or (each.kind == "species" and factor.needs)):
            found = found + factor * each
    return found


def unpaired_axes(case: Case, equation: Equation) -> list[int]:
    """If it carries waves, the axes along which some flux, at any depth, has an `averaged_part`."""
    fluxes = (
        pair for each in walk([equation.rate]) if each.kind == "div" for pair in components(each).items()
    )
    axes = {axis for axis, flux in fluxes if averaged_part(flux, axis, equation.own) is not ZERO}
    return sorted(axes) if axes and equation.index in case.derived(undamped) else []
