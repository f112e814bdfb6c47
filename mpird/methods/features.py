"""Which stencils and methods each feature works with. The refusals and the manual's table come from here."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mpird.case.formulas import is_unknown
from mpird.case.model import Wall
from mpird.case.schema import NAMED_WEIGHTS
from mpird.discretisation.damping import unpaired_axes, wave_order
from mpird.equations.constraints import is_regular, wave_weights
from mpird.equations.system import Equation, System
from mpird.equations.terms import is_differentiated, only_laplacians, species_in
from mpird.expressions.tree import walk
from mpird.expressions.vectors import ALONG, at_zero, order
from mpird.methods import registry
from mpird.methods.base import Method

STENCILS = (*NAMED_WEIGHTS, "custom")
FACES, BY_AXIS = ("5-point",), ("5-point", "spectral")
LOCAL = tuple(each for each in STENCILS if each != "spectral")
UNPAIRED_WAVES = "waves under a full tensor or on a sheared lattice, or sound in an uneven medium"
Keys = Callable[[System], Iterable[str]]


class Feature(NamedTuple):
    name: str
    keys: Keys
    """Where a case has it."""
    stencils: tuple[str, ...] = STENCILS
    suits: Callable[[Method], bool] = lambda _: True

    @property
    def methods(self) -> list[str]:
        return [name for name, each in registry().items() if self.suits(each)]


def _grid(key: str, test: Callable[[System], object]) -> Keys:
    return lambda system: [f"grid.{key}"] * bool(test(system))


def _rates(test: Callable[[System, Equation], object]) -> Keys:
    return lambda system: (each.key for each in system.equations if test(system, each))


def _walls(test: Callable[[str, Wall], object]) -> Keys:
    return lambda system: (
        f"species.{each.name}.boundary.{side}"
        for each in system.case.species
        for side, wall in each.walls.items()
        if test(side, wall)
    )


def _fluxes_through_steps(system: System) -> Iterable[str]:
    is_fed = _walls(lambda side, wall: side == "mask" and wall.kind == "flux" and not wall.is_closed)
    return () if system.case.grid.is_cut else is_fed(system)


def _has_oblong_cells(system: System) -> bool:
    spacing = system.case.grid.spacing[: system.case.grid.dimensions]
    return not math.isclose(min(spacing), max(spacing), rel_tol=1e-9)


def _mixes_walls(system: System, equation: Equation) -> bool:
    kinds = {tuple(wall.kind for wall in each.walls.values()) for each in system.case.species}
    return bool(equation.others) and len(kinds) > 1


def _is_no_sine(system: System, equation: Equation) -> bool:
    held = bool(equation.others) and any(wall.kind == "value" for wall in equation.species.walls.values())
    operands = (each.operands[0] for each in walk([equation.rate]) if each.kind in ALONG)
    return held and any(at_zero(each, list(species_in(each))).constant != 0 for each in operands)


def _is_uneven(system: System, equation: Equation) -> bool:
    unknowns = (
        each.own for each in system.equations if each.species.constraint and equation.species.constraint
    )
    return any(is_differentiated(each, equation.rate) for each in unknowns) and not wave_weights(system.case)


def _is_whole(method: Method) -> bool:
    return not method.needs_transforms


FEATURES = (
    Feature("dx ≠ dy", _grid("stencil", _has_oblong_cells), BY_AXIS),
    Feature("3D", _grid("stencil", lambda system: system.case.grid.dimensions == 3), (*BY_AXIS, "9-point")),
    Feature("a mask", _grid("mask", lambda system: system.case.grid.mask), LOCAL, _is_whole),
    Feature("a curved lattice", _grid("stencil", lambda system: not system.case.grid.metric.is_flat), FACES),
    Feature(
        "a sheared lattice", _grid("stencil", lambda system: not system.case.grid.metric.is_orthogonal), FACES
    ),
    Feature("a flux through a mask's edge that is not cut", _fluxes_through_steps, FACES),
    Feature("cut cells", _grid("edge", lambda system: system.case.grid.is_cut), FACES),
    Feature("fourth order", _grid("order", lambda system: system.case.grid.order == 4), FACES),
    Feature(
        "a species on a wall", _rates(lambda _, each: each.species.on), FACES, lambda method: not method.split
    ),
    Feature("dealiasing", _grid("dealias", lambda system: system.case.grid.dealias), ("spectral",)),
    Feature(
        "upwind advection", _grid("advection", lambda system: system.case.grid.advection == "upwind"), LOCAL
    ),
    Feature(
        "a Robin or outflow wall, or an open edge of a mask",
        _walls(
            lambda side, wall: (
                side == "mask" or wall.kind == "outflow" or "species" in wall.amount.expression.needs
            )
        ),
        FACES,
    ),
    Feature(
        "a wall's value or flux other than 0",
        _walls(lambda _, wall: wall.amount.constant != 0 and not is_unknown(wall.amount)),
        LOCAL,
    ),
    Feature(
        "random diffusion or transport",
        _rates(lambda _, each: each.operator_terms.needs & {"uniform", "normal"}),
        FACES,
    ),
    Feature(
        "diffusion that varies", _rates(lambda _, each: each.constant_diffusion is None), BY_AXIS, _is_whole
    ),
    Feature(
        "directed diffusion",
        _rates(lambda _, each: len(set(each.constant_diffusion or ())) > 1),
        BY_AXIS,
    ),
    Feature("a transport term", _rates(lambda _, each: each.others), BY_AXIS),
    Feature(
        UNPAIRED_WAVES,
        _rates(lambda system, each: unpaired_axes(system.case, each)),
        BY_AXIS,
    ),
    Feature(
        "waves by odd derivatives",
        _rates(lambda system, each: wave_order(system.case, each) % 2),
        BY_AXIS,
    ),
    Feature(
        "any operator but laplacian between walls",
        _rates(lambda system, each: each.others and each.species.walls and not only_laplacians(each.rate)),
        FACES,
    ),
    Feature("transport among species whose walls differ in kind", _rates(_mixes_walls), FACES),
    Feature("a laplacian of what sines cannot hold, at a wall of value 0", _rates(_is_no_sine), FACES),
    Feature(
        "a derivative past the second, with a mask or diffusion that varies",
        _rates(lambda system, each: order(each.rate) > 2 and system.uneven_features),
        suits=lambda method: not method.split or method.needs_transforms,
    ),
    # A solve in each cell would take a slope that such a term cancels for a stiff one, and hide its error.
    Feature(
        "a term that reaches far, in a reaction",
        _rates(lambda _, each: "far" in each.reaction.needs),
        suits=lambda method: method.name != "rosenbrock",
    ),
    Feature(
        "a constraint",
        _rates(lambda _, each: each.species.constraint),
        suits=lambda method: not (method.split or method.needs_transforms or method.name == "rosenbrock"),
    ),
    Feature(
        "a constraint whose operator is not a constant sum of even derivatives", _rates(_is_uneven), LOCAL
    ),
    Feature(
        "a constraint that leaves a level free, or is on `spectral` or with terms that reach far",
        _rates(lambda system, each: each.species.constraint and not is_regular(system.case)),
        suits=lambda method: method.name != "implicit",
    ),
    Feature(
        "noise",
        lambda system: (each.noise.key for each in system.case.species if each.noise),
        suits=lambda method: method.takes_noise,
    ),
)
CLASHES = (
    ("fourth order", "cut cells"),
    ("fourth order", "a species on a wall"),
    ("fourth order", "random diffusion or transport"),
    ("cut cells", "a species on a wall"),
    ("fourth order", UNPAIRED_WAVES),
    ("cut cells", UNPAIRED_WAVES),
    ("cut cells", "waves by odd derivatives"),
    ("a flux through a mask's edge that is not cut", "a sheared lattice"),
)
"""Pairs of features that do not work together."""


def _either(names: Iterable[str]) -> str:
    *first, last = (f'"{each}"' for each in names if each != "custom")
    return f"{', '.join(first)} or {last}" if first else last


def _problem(feature: Feature, stencil: str, method: Method) -> str | None:
    if stencil not in feature.stencils:
        if feature.stencils == LOCAL:
            return f'grid.stencil = "{stencil}" does not work with {feature.name}; use "5-point"'
        return f"{feature.name} needs the {_either(feature.stencils)} stencil, not {stencil}"
    if feature.suits(method):
        return None
    if "adaptive" not in feature.methods:
        others = _either(feature.methods)
        return f'{feature.name} needs a time.dt and time.method = {others}, not "{method.name}"'
    other = 'use "imex2", or ' * ("imex2" in feature.methods)
    return (
        f'time.method = "{method.name}" does not work with {feature.name}; {other}leave the method and dt '
        "out for adaptive steps"
    )


def refusals(system: System, method: Method) -> Iterator[tuple[str, str]]:
    """Each key that the case's stencil or method cannot solve, with the first reason."""
    found: dict[str, str] = {}
    for feature in FEATURES:
        if problem := _problem(feature, system.case.grid.stencil.name, method):
            found = dict.fromkeys(feature.keys(system), problem) | found
    keys = {feature.name: feature.keys for feature in FEATURES}
    for one, other in CLASHES:
        if (first := next(iter(keys[one](system)), None)) and any(keys[other](system)):
            found.setdefault(first, f"{one} cannot be used with {other}")
    return iter(found.items())


def manual_table() -> str:
    """In Markdown."""

    def listed(allowed: Iterable[str], every: Iterable[str]) -> str:
        names = [f"`{each}`" for each in every if each in allowed]
        others = [f"`{each}`" for each in every if each not in allowed]
        return (
            ", ".join(names)
            if len(names) <= len(others)
            else f"all but {', '.join(others)}"
            if others
            else "all"
        )

    def row(feature: Feature) -> tuple[str, ...]:
        clashes = [
            one if other == feature.name else other for one, other in CLASHES if feature.name in (one, other)
        ]
        return (
            feature.name,
            listed(feature.stencils, STENCILS),
            listed(feature.methods, registry()),
            "; ".join(clashes),
        )

    rows = [("feature", "stencils", "methods", "not with"), ("---",) * 4, *map(row, FEATURES)]
    return "".join(f"| {' | '.join(each)} |\n" for each in rows)
