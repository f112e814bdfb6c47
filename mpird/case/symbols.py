"""A case in which some parameters stay symbols, so that its equations are functions of them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from mpird.case.membranes import Membrane, species_of
from mpird.case.model import Case, Formula
from mpird.expressions.convolution import Box
from mpird.expressions.metric import Metric
from mpird.expressions.tree import Expression, leaf, substitute
from mpird.expressions.vectors import contents, reduce_calculus


def spelt_out(
    typed: Expression, meanings: Mapping[Expression, Expression], metric: Metric, box: Box | None
) -> Expression:
    """Reduced to scalars, with these leaves replaced by what they mean, as that was typed."""
    # Numbers go in last, for they must not fold away what was typed.
    formulas = {name: each for name, each in meanings.items() if each.constant is None}
    typed = substitute(typed, formulas.get, again=True)
    return reduce_calculus(typed, meanings.get, metric, contents(typed, {}), box)


def with_symbols(case: Case, keys: Collection[str]) -> Case:
    """Rates, walls and starts hold a `parameter` leaf for each key, as "parameters.F". `steady` stays."""
    grid = case.grid
    walls = {each.name: each.on for each in case.species}
    meanings = {
        leaf("parameter", name): leaf("parameter", each.key) if each.key in keys else each.symbolic
        for name, each in case.parameters.items()
    }

    def formula(given: Formula) -> Formula:
        wall = walls.get(species_of(given.key))
        membrane = Membrane.of(wall, grid) if wall else None
        metric = membrane.metric(grid.metric) if membrane else grid.metric
        reduced = spelt_out(given.symbolic, meanings, metric, grid.box)
        return replace(given, expression=membrane.placed(given.key, reduced) if membrane else reduced)

    species = (replace(each.with_terms(formula), initial=formula(each.initial)) for each in case.species)
    return replace(case, species=tuple(species))
