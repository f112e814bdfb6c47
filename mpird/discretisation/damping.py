"""Whether the equations damp their shortest waves, and so bear an operator that does not sum by parts."""

from mpird.case.model import Case
from mpird.discretisation.spectrum import spectra
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.system import Equation, System
from mpird.equations.terms import atoms
from mpird.expressions.derivatives import ZERO, derivative, gradient
from mpird.expressions.evaluate import evaluator
from mpird.expressions.tree import COORDINATES, OPERATOR_KINDS, Expression, walk
from mpird.expressions.vectors import ALONG, POSITION_KINDS, components

MOST_ROTATION = 2.0
"""In radians for each e-folding of decay. One-sided differences bear 3, and are unstable at 30."""


def _undamped(case: Case) -> dict[int, list[Derivative]]:
    """The species whose highest derivatives neither diffuse them nor only carry them off, with those."""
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
            found[index] = [key for key in row if key.order == highest]
    return found


def wave_order(case: Case, equation: Equation) -> int:
    """Of the derivative by which it carries waves, or 0. What that is taken of must be undamped too."""
    undamped, equations = case.derived(_undamped), case.derived(System).equations
    for key in undamped.get(equation.index, ()):
        if key.species in undamped and (key.order > 1 or key.species != equation.index):
            return key.order
        # Such as a string's displacement, under its velocity's equation.
        if key.order % 2 == 0 and not equations[key.species].moves:
            return key.order
    return 0


def is_one_sided(case: Case) -> bool:
    """Do walls that are no mirrors keep fourth order, by one-sided differences?"""
    return bool(case.derived(System).unmirrored) and not (case.grid.mask or case.derived(_undamped))


def averaged_part(flux: Expression, axis: int, own: Expression) -> Expression:
    """Its terms that multiply a coefficient by a mean of two cells, where the order of those matters.

    They are gradients along other axes, and other species whose coefficients vary in space.
    """
    found = ZERO
    for each in (each for each in atoms(flux) if "species" in each.needs and each is not own):
        factor, across = derivative(flux, each), each.kind in ALONG and each.kind != ALONG[axis]
        varies = factor.needs & POSITION_KINDS and not factor.needs & OPERATOR_KINDS
        if (across and "species" not in factor.needs) or (each.kind == "species" and varies):
            found = found + factor * each
    return found


def unpaired_axes(case: Case, equation: Equation) -> list[int]:
    """If it carries waves, the axes along which some flux, at any depth, has an `averaged_part`."""
    if not (equation.species.walls or case.grid.mask or equation.operator_terms.needs & POSITION_KINDS):
        return []  # Where all cells are alike, every operator has the same modes.
    fluxes = (
        pair for each in walk([equation.rate]) if each.kind == "div" for pair in components(each).items()
    )
    axes = {axis for axis, flux in fluxes if averaged_part(flux, axis, equation.own) is not ZERO}
    return sorted(axes) if axes and wave_order(case, equation) else []
