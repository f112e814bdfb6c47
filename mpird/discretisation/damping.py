"""Whether the equations damp their shortest waves, and so bear an operator that is not self-adjoint."""

from mpird.case.model import Case
from mpird.discretisation.spectrum import spectra
from mpird.equations.linearisation import linearise
from mpird.equations.system import Equation, System
from mpird.equations.terms import mixing_axes
from mpird.expressions.derivatives import gradient
from mpird.expressions.evaluate import evaluator
from mpird.expressions.tree import COORDINATES

MOST_ROTATION = 2.0
"""In radians for each e-folding of decay. One-sided differences bear 3, and are unstable at 30."""


def undamped(case: Case) -> list[int]:
    """The species whose highest derivative neither diffuses them nor only carries them off."""
    equations, grid, found = case.derived(System).equations, case.grid, []
    rows = [linearise(each.operator_terms, case.names) for each in equations]
    jacobian = [gradient(each.reaction, [other.own for other in equations]) for each in equations]
    # The coefficients are taken in the lattice's middle, where no species is.
    known = {"file": 1.0} | {COORDINATES[axis]: grid.origin[axis] + grid.size[axis] / 2 for axis in grid.axes}
    for index, (row, spectrum) in enumerate(zip(rows, spectra(grid, rows, jacobian), strict=True)):
        highest = max((key.order for key in row), default=0)
        own = [key.species == index for key in row if key.order == highest]
        damps = all(own) if highest == 1 else highest != 3 and any(own)
        decay, _, rotation = evaluator(spectrum)(lambda each: known.get(each.kind, 0.0))
        found += [index] * bool(highest and (not damps or rotation > MOST_ROTATION * decay))
    return found


def mixes_waves(case: Case, equation: Equation) -> bool:
    """Does it carry waves by a mixed derivative?"""
    return bool(mixing_axes(equation.rate)) and equation.index in case.derived(undamped)


def is_one_sided(case: Case) -> bool:
    """Do walls that are no mirrors keep fourth order, by one-sided differences?"""
    return bool(case.derived(System).unmirrored) and not (case.grid.mask or case.derived(undamped))
