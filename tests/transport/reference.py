"""Rates with operators, on whole arrays, by the rules in docs/transport.md.

It knows central advection, and walls with a value or a flux. A place is None for the cells, or (axis, side)
for that face of each; `edge` says to treat every such face as if it were a wall.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np

from tests.reference import FUNCTIONS, SIDES, Reference

OPERATORS = ("ddx", "ddy", "div")


class TransportReference(Reference):
    def beside(self, values, axis, side):
        return np.roll(values + np.zeros(self.inside.shape), 1 - 2 * side, 1 - axis)

    def at_wall(self, axis, side):
        index = (self.columns, self.rows)[axis]
        return (index == side * (self.grid.cells[axis] - 1)) & (not self.grid.periodic[axis])

    def is_open(self, axis, side):
        return (self.beside(self.inside, axis, side) > 0) & ~self.at_wall(axis, side)

    def diffusion(self, species, values, time):
        return 0.0

    def rates(self, state, time, step=0, dt=1.0):
        # A species with a whole rate has no diffusion or reaction of its own, which leaves the noise.
        rates = super().rates(state, time, step, dt)
        for species, rate in zip(self.case.species, rates, strict=True):
            with np.errstate(all="ignore"):
                rate += np.where(self.inside, self.whole_rate(species, state, time), 0)
        return rates

    def whole_rate(self, owner, state, time):
        spacing = self.grid.spacing

        def by_edge(axis, side, opened, closed):
            result = opened
            for name, where in (
                (SIDES[axis][side], self.at_wall(axis, side)),
                ("mask", ~self.at_wall(axis, side)),
            ):
                if (chosen := where & ~self.is_open(axis, side) & self.inside).any():
                    result = np.where(chosen, closed(name), result)
            return result

        def holds(name, edge):
            wall = self.case.species[self.case.names.index(name)].walls.get(edge)
            return wall is not None and wall.kind == "value"

        def crossing(flux, place, edge):
            """Term by term, with each held species under a normal gradient taken halfway to the wall."""
            if flux.kind in ("add", "subtract"):
                first, second = (crossing(each, place, edge) for each in flux.operands)
                return first + second if flux.kind == "add" else first - second
            gradients = (parts(each).get(place[0]) for each in outermost(flux))
            halfway = {name for each in gradients if each for name in names(each) if holds(name, edge)}
            return applied(
                flux,
                lambda each: (
                    (value(each, place, edge) + value(each)) / 2
                    if each.kind == "species" and each.value in halfway
                    else value(each, place, edge)
                ),
            )

        def of_cells(tree, place, edge=None):
            """What a gradient in a flux is taken of. Its divergences belong to the cells."""

            def atom(each):
                if each.kind not in OPERATORS or not is_closed(each):
                    return value(each, place, edge)
                found = parts(each).items()
                return sum(
                    from_cells(difference(part, at, True), part, True, place, edge) for at, part in found
                )

            return applied(tree, atom)

        def difference(tree, axis, closes, in_flux=False):
            at = of_cells if in_flux else value

            def face(side):
                def closed(name):
                    if not closes:
                        return at(tree, (axis, side), name)
                    return crossing(tree, (axis, side), name) if holds(owner.name, name) else 0.0

                return by_edge(axis, side, at(tree, (axis, side)), closed)

            return (face(1) - face(0)) / spacing[axis]

        def known(tree, place):
            axis, side = place or (None, 1)
            index = [self.columns - (axis == 0 and not side), self.rows - (axis == 1 and not side)]
            if tree.kind != "file":
                return self.placed(SimpleNamespace(expression=tree), index, time, face=axis)
            own = self.files[tree.value]
            return (own + self.beside(own, *place)) / 2 if place else own

        def moved(own, place, edge):
            """From the cells to a face."""
            if not edge:
                return (own + self.beside(own, *place)) / 2
            axis, inward = place[0], 1 - place[1]
            return np.where(self.is_open(axis, inward), 1.5 * own - 0.5 * self.beside(own, axis, inward), own)

        def slope(operand, axis, place, edge, closes):
            if place is None:
                return difference(operand, axis, closes)
            chain = parts(operand)[axis] if list(parts(operand)) == [axis] else None
            if place[0] != axis:
                closes = closes and bool(outermost(operand))
            elif chain and not differentiates(chain, axis):
                closes = True
            else:
                own = difference(chain, axis, True) if chain else value(operand)
                if not edge:
                    return (self.beside(own, *place) - own) * (2 * place[1] - 1) / spacing[axis]
                return (
                    2
                    * (on_wall(operand, own if chain else None, place, edge) - own)
                    * (2 * place[1] - 1)
                    / spacing[axis]
                )
            return from_cells(difference(operand, axis, closes, not closes), operand, closes, place, edge)

        def from_cells(values, operand, closes, place, edge):
            """A derivative of `operand`, on a face. An inner Laplacian is 0 where a value is held."""
            held = edge and any(holds(each, edge) for each in {owner.name, *names(operand)})
            return 0.0 if held and closes and outermost(operand) else moved(values, place, edge)

        def unclosed(tree):
            """In the cells, for a part of a flux, whose first derivatives are gradients."""
            if tree.kind not in OPERATORS or any(map(outermost, tree.operands)):
                return value(tree)
            return sum(difference(each, axis, False) for axis, each in parts(tree).items())

        def on_wall(tree, divergence, place, edge):
            """What a normal gradient is taken of. Its derivatives belong to the cells."""

            def derivative(each, axis, operand):
                if is_closed(each) or axis != place[0]:
                    return from_cells(
                        difference(operand, axis, is_closed(each)), operand, is_closed(each), place, edge
                    )
                rise = value(operand, place, edge) - applied(operand, unclosed)
                return 2 * rise * (2 * place[1] - 1) / spacing[axis]

            def atom(each):
                if each.kind not in OPERATORS:
                    return value(each, place, edge)
                return sum(derivative(each, *part) for part in parts(each).items())

            if divergence is not None:
                return from_cells(divergence, parts(tree)[place[0]], True, place, edge)
            return applied(tree, atom)

        @functools.cache
        def value(tree, place=None, edge=None):
            if tree.kind in OPERATORS:
                return sum(
                    slope(each, axis, place, edge, is_closed(tree)) for axis, each in parts(tree).items()
                )
            if tree.operands:
                return applied(tree, lambda each: value(each, place, edge))
            if tree.kind != "species":
                return known(tree, None if edge and tree.kind == "file" else place)
            index = self.case.names.index(tree.value)
            if edge and holds(tree.value, edge):
                return value(self.case.species[index].walls[edge].amount.expression, place)
            return moved(state[index], place, edge) if place else state[index]

        def is_closed(tree):
            """A typed ddx of more than a name has a value, and a gradient has none."""
            (operand, *_) = tree.operands
            return tree.kind == "div" or bool(
                tree.value and (outermost(operand) or owner.name in names(operand))
            )

        def factor(place, edge, axis):
            """The sum of |g| over the terms g div(F) that hold the species' own derivatives."""

            def at(tree):
                return on_wall(tree, None, place, edge) if edge else value(tree)

            found = {}
            for divergence in filter(is_closed, outermost(rate)):
                flux = parts(divergence).get(axis)
                if flux and any(owner.name in names(each) for each in outermost(flux)):
                    found[flux] = found.get(flux, 0) + cofactor(rate, divergence, at)
            return sum(map(np.abs, found.values())) if found else 1.0

        def inflow(place, name):
            if (wall := owner.walls.get(name)) is None or wall.kind != "flux":
                return 0.0
            ratio = factor(None, None, place[0]) / factor(place, name, place[0])
            return ratio * value(wall.amount.expression, place, name)

        rate, places = owner.rate.expression, itertools.product(range(self.grid.dimensions), (0, 1))
        return value(rate) + sum(
            by_edge(*place, 0.0, functools.partial(inflow, place)) / spacing[place[0]] for place in places
        )


def parts(tree):
    """What an operator differentiates along each axis."""
    operands = enumerate(tree.operands, tree.kind == "ddy") if tree.kind in OPERATORS else ()
    return {int(axis): each for axis, each in operands if each.constant != 0}


@functools.cache
def outermost(tree):
    return {tree} if tree.kind in OPERATORS else set().union(*map(outermost, tree.operands))


@functools.cache
def names(tree):
    return {tree.value} if tree.kind == "species" else set().union(*map(names, tree.operands))


def differentiates(tree, axis):
    return axis in parts(tree) or any(differentiates(each, axis) for each in tree.operands)


def applied(tree, atom):
    if tree.kind in OPERATORS or not tree.operands:
        return atom(tree)
    function = FUNCTIONS.get(tree.kind) or getattr(np, tree.kind)
    return 1.0 * function(*(applied(each, atom) for each in tree.operands))


def cofactor(tree, part, at):
    """What multiplies `part` in a sum of products, or 0."""
    if tree is part or part not in outermost(tree):
        return float(tree is part)
    first, last = (cofactor(each, part, at) for each in (tree.operands[0], tree.operands[-1]))
    if tree.kind == "multiply":
        return (
            first * at(tree.operands[1])
            if part in outermost(tree.operands[0])
            else at(tree.operands[0]) * last
        )
    return {"add": first + last, "subtract": first - last, "negate": -first}.get(tree.kind, 0.0)
