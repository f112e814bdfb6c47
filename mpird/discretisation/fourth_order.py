"""Fourth order, by Richardson's extrapolation of each flux, so that every operator has it and conserves mass.

    flux on face i + 1/2  =  F + (F - (G_i + G_i+1) / 2) / 3

F is the flux of second order, and G_i the same formula on cells twice as wide, from cells i - 1 and i + 1.
Cells hold point values, so this is the true flux less h²/24 of its second derivative (Shu and Osher, 1988).
"""

from collections.abc import Sequence
from functools import cache

from mpird.discretisation.faces import OnBoundary
from mpird.discretisation.hybrid import Hybrid
from mpird.discretisation.medium import Medium
from mpird.discretisation.operator import Operator
from mpird.discretisation.placement import (
    along,
    cell,
    here,
    mean_of,
    moved,
    on_face,
    placed,
    unit,
)
from mpird.equations.system import Equation, System
from mpird.equations.terms import (
    conductances,
    pointwise,
)
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, number
from mpird.expressions.vectors import ALONG


class FourthOrder(Operator):
    """On periodic axes, and between mirror walls. Beside any other edge the correction is dropped."""

    def __init__(self, system: System, medium: Medium, equation: Equation) -> None:
        super().__init__(system, medium, equation)
        self._walled = [axis in system.unmirrored for axis in range(len(self._walled))]
        self._admitted = cache(self._share_admitted)

    def _has_links(self, diffusion: Sequence[Expression]) -> bool:
        plain = all(each.constant is not None for each in (*diffusion, *map(self._admitted, self.axes)))
        return plain and not any(self._walled) and not self.grid.mask

    def difference(
        self, axis: int, above: Expression, closed: OnBoundary, central: Expression | None = None
    ) -> Expression:
        if central is None:
            return super().difference(axis, above, closed)
        wide = self._wide(central, axis)
        correction = (self.on_face(central, axis) - 0.5 * (wide + along(wide, axis, 1))) / 3
        is_clear = apply("and", self.is_open(axis, 0), along(self.is_open(axis, 1), axis, 1))
        return super().difference(
            axis, above + self._admitted(axis) * apply("where", is_clear, correction, 0), closed
        )

    def ghost(self, axis: int, side: int, layer: int) -> Expression:
        return cell(self.equation.index)

    def _wide(self, root: Expression, axis: int) -> Expression:
        """On the face of cells twice as wide, which is this cell's centre."""
        index, harmonic = here(self.grid), conductances(root, axis)

        def place(atom: Expression) -> Expression:
            if atom.kind == ALONG[axis] or atom.needs & {"species", *OPERATOR_KINDS}:
                value = self.in_cell(atom.operands[0] if atom.kind == ALONG[axis] else atom)
                low, high = along(value, axis, -1), along(value, axis, 1)
                return (
                    (high - low) / (2 * self.grid.spacing[axis])
                    if atom.kind == ALONG[axis]
                    else 0.5 * (low + high)
                )
            beside = [moved(index, *unit(axis, way)) for way in (-1, 1)]
            low, high = (placed(self.case, atom, index, files=[each]) for each in beside)
            value = mean_of(low, high, atom in harmonic)
            if atom in harmonic and value.needs - {"t"}:
                # Across a jump, much more than the faces conduct in series would make diffusion run backward.
                low, high = (apply("abs", on_face(self.case, atom, at, axis)) for at in (beside[0], index))
                series = mean_of(low, high, True)
                value = apply("max", -3 * series, apply("min", value, 3 * series))
            return self.hoist(value)

        return pointwise(root, place)

    def _share_admitted(self, axis: int) -> Expression:
        """Of the correction on the upper face, by the limiters."""
        upwind = self.grid.advection == "upwind" and bool(self.advection.carriers(axis))
        always = upwind or self.advection.is_mobile(axis)
        if not always and not (self.hybrids and self.advection.carriers(axis)):
            return number(1)
        # A velocity may hold slopes, whose own corrections would wait for this.
        plain = Operator(self._system, self._medium, self.equation)
        plain._walled = self._walled
        return Hybrid(plain, plain.advection, axis).admitted(always)

    def face_decay(self) -> Expression:
        return 4 / 3 * super().face_decay()
