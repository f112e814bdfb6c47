"""The formulas of a species on a wall. It is kept in the cells beside that wall, and is 0 elsewhere."""

import re
from typing import NamedTuple

from mpird.case.model import AXIS_AND_SIDE, Grid
from mpird.expressions.convolution import Box
from mpird.expressions.metric import Metric
from mpird.expressions.tree import COORDINATES, Expression, apply, leaf, number, substitute


class Membrane(NamedTuple):
    axis: int
    coordinate: float
    spacing: float

    @classmethod
    def of(cls, wall: str, lattice: Grid | Box) -> "Membrane":
        axis, side = AXIS_AND_SIDE[wall]
        return cls(axis, lattice.origin[axis] + side * lattice.size[axis], lattice.spacing[axis])

    def metric(self, bulk: Metric) -> Metric:
        return bulk.on_wall(self.axis, self.coordinate)

    def only_beside(self, value: Expression) -> Expression:
        distance = apply("abs", leaf(COORDINATES[self.axis]) - self.coordinate)
        return (
            value if value.constant == 0 else apply("where", apply("less", distance, self.spacing), value, 0)
        )

    def placed(self, key: str, value: Expression) -> Expression:
        """Its coordinates are the wall's."""
        value = substitute(value, {leaf(COORDINATES[self.axis]): number(self.coordinate)}.get)
        is_state = key.startswith("events.") or key.endswith((".initial", ".noise"))
        return self.only_beside(value) if is_state else value


def species_of(key: str) -> str:
    """The species whose formula has this key, if any."""
    found = re.match(r"(?:events\.\d+\.)?species\.([^.]+)", key)
    return found[1] if found else ""
