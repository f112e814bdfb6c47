"""A case's equations, discretised in space: each species' rate of change as a tree over nearby cells."""

import math

from mpird.case.model import Case, Species
from mpird.discretisation.medium import Medium
from mpird.discretisation.operator import Operator
from mpird.discretisation.placement import draw, here, in_cell, inside
from mpird.discretisation.stencils import links
from mpird.equations.system import Equation, System
from mpird.expressions.tree import Expression, apply, leaf, node, number


class Discretisation:
    """A System on its lattice. Its trees hold `cell`, `field`, `t`, `dt` and `step`, and add to `medium`."""

    def __init__(self, case: Case) -> None:
        self.case, self.grid, self.system = case, case.grid, System(case)
        self.equations, self.medium = self.system.equations, Medium(case.precision)
        self.operators = [Operator(self.system, self.medium, each) for each in self.equations]

    @property
    def reach(self) -> tuple[int, int]:
        """How far the stencil looks along x and y."""
        return max(abs(link.columns) for link in links(self.grid)), max(
            link.rows for link in links(self.grid)
        )

    def masked(self, value: Expression, outside: float = 0.0) -> Expression:
        return apply("where", self.medium.hoist(inside(self.case, here(self.grid))), value, outside)

    def step_measures(self, value: Expression, error: Expression, change: Expression) -> list[Expression]:
        """The quantities whose extremes judge a trial step. Extremes pass over NaN, so it marks the mask."""
        known = apply("where", apply("equal", error, error), error, math.inf)
        return [self.masked(each, math.nan) for each in (value, known, change)]

    def clipped(self, species: Species, value: Expression) -> Expression:
        if species.clip is None:
            return value
        return self.masked(node("clip", (value, *map(number, species.clip))))

    def reaction(self, equation: Equation, formula: Expression | None = None) -> Expression:
        """The reaction, or a `formula` in its place, with the noise as one Euler-Maruyama step sees it."""
        index, species = here(self.grid), equation.species
        rate = in_cell(self.case, formula or equation.reaction, index)
        if species.noise is not None and species.noise.constant != 0:
            volume = self.grid.spacing[0] * self.grid.spacing[1]
            amplitude = in_cell(self.case, species.noise.expression, index)
            kick = draw(self.case, "normal", species.noise.key, index, leaf("step"))
            rate = rate + amplitude * (kick * (1 / apply("sqrt", leaf("dt") * volume)))
        return self.medium.hoist(rate)

    def rate(self, equation: Equation) -> Expression:
        """The whole of du/dt. It has no meaning outside the mask."""
        return self.operators[equation.index].rate(self.reaction(equation))
