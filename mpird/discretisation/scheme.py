"""One step of an explicit method, as a chain of stages that each look at nearby cells alone.

This is all that a back end sees. A *register* is one channel for each species, held in one array.
On the spectral stencil no cell is nearby: a `rate` leaf stands for a species' rate, by transforms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from mpird.case.model import Case
from mpird.discretisation.far import inlined
from mpird.discretisation.medium import MediumField
from mpird.discretisation.rewriting import expand_powers, streamline
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.expressions.tree import Expression, number, walk


@dataclass(frozen=True)
class Stage:
    """New channels from old. The first channels are the species, and only they are read off-centre."""

    results: tuple[Expression, ...]
    fraction: float = 0.0
    """How far through the step the leaf `t` stands."""


@dataclass(frozen=True)
class Scheme:
    """The first stage reads the input registers. The last gives the outputs, then any measured channels."""

    stages: tuple[Stage, ...]
    species: int
    reach: tuple[int, ...]
    ghosts: dict[tuple[int, int, int], tuple[Expression, ...]]
    """By (axis, side, layer), for each species. A periodic axis has none."""
    fields: tuple[MediumField, ...]
    precision: str
    measured: tuple[int, ...] = ()
    """The last stage's channels whose extremes are wanted. NaN marks a cell that does not count."""
    inputs: int = 1
    outputs: int = 1
    coefficients: int = 0
    """How many `coefficient` leaves there are. A table gives their values anew for each step.

    The first is how far through the step the rates are taken.
    """
    constrained: bool = False
    """Whether each stage must first solve for the constrained species."""
    tallies: tuple[Expression, ...] = ()
    """Written in turn into the last fields, after each step. They read its results in the cell itself."""

    def __hash__(self) -> int:
        return hash(self.stages)

    @property
    def trees(self) -> list[Expression]:
        """All that is worked out at every step."""
        return [*chain(*(each.results for each in self.stages), *self.ghosts.values(), self.tallies)]

    def with_trees(self, trees: Sequence[Expression]) -> "Scheme":
        """The same scheme with others in the place of `trees`."""
        source = iter(trees)
        stages = tuple(
            replace(each, results=tuple(islice(source, len(each.results)))) for each in self.stages
        )
        ghosts = {place: tuple(islice(source, self.species)) for place in self.ghosts}
        return replace(self, stages=stages, ghosts=ghosts, tallies=tuple(source))

    @property
    def is_staged(self) -> bool:
        """Does each stage need something of the whole lattice first? Then it is a pass of its own."""
        return self.constrained or any(each.is_live for each in self.fields)

    @property
    def channels(self) -> int:
        return max(self.inputs * self.species, *(len(stage.results) for stage in self.stages))


def assemble(
    discretisation: Semidiscretisation,
    stages: Sequence[Stage],
    measured: Sequence[int] = (),
    **registers: int,
) -> Scheme:
    """`registers` are the scheme's `inputs`, `outputs` and `coefficients`."""
    case, operators = discretisation.case, discretisation.operators
    stages = [replace(each, results=tuple(inlined(discretisation, each.results))) for each in stages]
    nodes = walk(each for stage in stages for each in stage.results)
    stencil = (0, 0, 0) if case.grid.stencil.spectral else discretisation.reach
    offsets = [stencil, *(each.value[1:] for each in nodes if each.kind in ("cell", "field"))]
    reach = tuple(max(abs(offset[axis]) for offset in offsets) for axis in range(len(case.grid.cells)))
    ghosts = {
        (axis, side, layer): tuple(expand_powers([each.ghost(axis, side, layer) for each in operators]))
        for axis in case.grid.axes
        if not case.grid.periodic[axis]
        for side in (0, 1)
        for layer in range(reach[axis])
    }
    scheme = Scheme(
        tuple(stages),
        len(operators),
        reach,
        ghosts,
        (),
        case.precision,
        tuple(measured),
        # A mere look at the state finds it solved already.
        constrained=bool(case.constrained and (registers.get("outputs", 1) or "inputs" in registers)),
        tallies=(),
        **registers,
    )
    trees, fields = discretisation.medium.used(scheme.trees)
    return replace(scheme.with_trees(trees), fields=fields)


def with_measures(results: Sequence[Expression], measures: Sequence[Expression]) -> tuple[Stage, list[int]]:
    """A last stage that also gives these measures, and their channels."""
    channels = [*results, *(each for each in dict.fromkeys(measures) if each not in results)]
    return Stage(tuple(streamline(channels))), [channels.index(each) for each in measures]


def diffusion_scheme(case: Case) -> Scheme:
    """Replaces each species by its div(D grad u)."""
    discretisation = semidiscretise(case)
    rates = [discretisation.masked(each.diffusion()) for each in discretisation.operators]
    return assemble(discretisation, [Stage(tuple(streamline(rates)))])


def rate_scheme(case: Case, only: Sequence[int] = ()) -> Scheme:
    """Replaces each species by its whole rate; or `only` these, and the others by zero."""
    discretisation = semidiscretise(case)
    rates = [
        discretisation.masked(discretisation.rate(each)) if each.index in only or not only else number(0)
        for each in discretisation.equations
    ]
    return assemble(discretisation, [Stage(tuple(streamline(rates)))])
