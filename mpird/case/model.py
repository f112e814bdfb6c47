"""A validated case. Tuples are (x, y) or (x, y, z), and arrays the reverse. 1D is one row, with Ly = 1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

from mpird.case.frozen import FrozenArray, FrozenDict
from mpird.case.reactions import Network
from mpird.display import card
from mpird.expressions.convolution import Box
from mpird.expressions.level_sets import level_set
from mpird.expressions.metric import Metric
from mpird.expressions.tree import COORDINATES, Expression
from mpird.expressions.vectors import UNKNOWN

Derived = TypeVar("Derived")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
"""The low and the high side of each axis."""
AXIS_AND_SIDE = {name: (axis, side) for axis, pair in enumerate(SIDES) for side, name in enumerate(pair)}


@dataclass(frozen=True)
class Formula:
    """One number, expression, file or array in a case."""

    key: str
    """Where it stands, such as "species.u.reaction"."""
    text: str
    symbolic: Expression
    """As typed, with `parameter` and `steady` leaves and the words of vector calculus."""
    expression: Expression
    """With those replaced by their values, and reduced to scalars."""

    @property
    def constant(self) -> float | None:
        return self.expression.constant


@dataclass(frozen=True)
class DataFile:
    """A `{ file = ... }` table, which loading a case does not open; or an array given from Python."""

    key: str
    path: Path
    """Absolute."""
    dataset: str | None = None
    resample: bool = False
    frame: int | None = None
    """Which field of a series or stack, from 0. Negative numbers count from the end."""
    labels: str | None = None
    """Which edges of a table are labels: "neither", "top", "left" or "both". None has the reader tell."""
    array: FrozenArray | None = None
    """If set, it holds the values, and the path is only its name in messages."""
    states: tuple["DataFile", ...] = ()
    """Of a mask: the initial states that come from the same file."""
    version: tuple[int, ...] | None = field(default=None, compare=False)
    """Of the file when a run began. An event or a frame may read it again, and must find the same values."""
    copy: "DataFile | None" = field(default=None, compare=False)
    """That run's own."""


@dataclass(frozen=True)
class Stencil:
    name: str
    """A named stencil's, or "custom"."""
    weights: tuple[tuple[float, ...], ...]
    """[y][x], odd in both sizes, unchanged by a half turn, summing to zero. Empty for "spectral"."""

    @property
    def spectral(self) -> bool:
        return self.name == "spectral"


@dataclass(frozen=True)
class Grid:
    dimensions: int
    cells: tuple[int, ...]
    size: tuple[float, ...]
    origin: tuple[float, ...]
    periodic: tuple[bool, ...]
    metric: Metric = field(repr=False)
    stencil: Stencil
    mask: Formula | None = None
    dealias: bool = False
    """Drop the reaction's modes above 2/3 of the highest wavenumber on any axis."""
    advection: str = "hybrid"
    order: int = 2
    """Of every operator in space."""
    edge: str = "staircase"
    """Of the mask; or "cut"."""
    coordinates: str = "cartesian"
    embedding: tuple[Formula, ...] = ()
    data_cells: tuple[int, ...] | None = None
    box: Box | None = field(default=None, repr=False, compare=False)
    poles: tuple[str, ...] = ()
    """The sides that have no area: axes and poles."""

    @property
    def is_cut(self) -> bool:
        return self.edge == "cut" and self.mask is not None

    @cached_property
    def level_set(self) -> Expression:
        """Of a cut mask."""
        return (self.mask and level_set(self.mask.expression)) or UNKNOWN

    @property
    def axes(self) -> range:
        return range(self.dimensions)

    @property
    def data_lattice(self) -> "Grid":
        """The one on which random fields are drawn, and data files are given."""
        return replace(self, cells=self.data_cells, data_cells=None) if self.data_cells else self

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / cells for size, cells in zip(self.size, self.cells, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a species' array as users see it: (nz, ny, nx), (ny, nx) or (nx,)."""
        return self.cells[: self.dimensions][::-1]

    def centre(self, axis: int, index: Any) -> Any:
        """The coordinate of the cell, or of the array of cells, with this index along an axis."""
        return self.origin[axis] + (index + 0.5) * self.spacing[axis]

    def describe_cell(self, *index: int) -> str:
        """Such as "cell (3, 0), x = 3.5, y = 0.5"."""
        numbers = ", ".join(str(index[axis]) for axis in self.axes)
        place = ", ".join(f"{COORDINATES[axis]} = {self.centre(axis, index[axis]):g}" for axis in self.axes)
        return f"cell {numbers}, {place}" if self.dimensions == 1 else f"cell ({numbers}), {place}"


@dataclass(frozen=True)
class Wall:
    """What one species does at one side. A flux is inward, and may depend on species; no-flux is zero."""

    kind: Literal["value", "flux", "outflow"]
    amount: Formula
    given: bool = True
    """False for the no flux that a side has when the case says nothing of it."""

    @property
    def is_closed(self) -> bool:
        return self.kind == "flux" and self.amount.constant == 0


@dataclass(frozen=True)
class Species:
    name: str
    diffusion: tuple[Formula, ...]
    """Along each axis: the same formula unless the case gives a list."""
    reaction: Formula
    initial: Formula
    walls: Mapping[str, Wall]
    """By side, on each axis that is not periodic (x alone in 1D); and "mask", if its edge is open."""
    clip: tuple[float, float] | None = None
    noise: Formula | None = None
    rate: Formula | None = None
    """The whole of du/dt, where the case gives that. `diffusion` and `reaction` are then zero."""
    on: str | None = None
    """The wall that it lives on. It is then held in the cells beside that wall, and is zero in the others."""
    constraint: Formula | None = None
    """What it makes zero at every instant. Its rate is then zero, and `initial` is a first guess."""

    def with_terms(self, change: Callable[[Formula], Formula]) -> "Species":
        """With each formula of its equation and its walls changed."""
        walls = {side: replace(wall, amount=change(wall.amount)) for side, wall in self.walls.items()}
        diffusion, reaction = tuple(map(change, self.diffusion)), change(self.reaction)
        rate, rule = (each and change(each) for each in (self.rate, self.constraint))
        return replace(self, diffusion=diffusion, reaction=reaction, rate=rate, constraint=rule, walls=walls)

    @property
    def equation(self) -> str:
        if self.constraint:
            return f"0 = {self.constraint.text}"
        along = ", ".join(dict.fromkeys(each.text for each in self.diffusion))
        rate = self.rate.text if self.rate else f"div(({along}) * grad({self.name})) + {self.reaction.text}"
        return f"∂{self.name}/∂t = {rate}"


@dataclass(frozen=True)
class Time:
    end: float
    dt: float | None = None
    """With the adaptive method, the first step to try, if given."""
    method: str = "adaptive"
    tolerance: float = 1e-5
    """Of the adaptive method's error in one step."""
    steady: float | None = None
    adaptive: bool = False
    """Whether the method chooses its own steps."""
    until: Formula | None = None


@dataclass(frozen=True)
class Output:
    every: float | None = None
    """None writes the first and last state alone."""
    checkpoint_seconds: float | None = None
    """Wall time between checkpoints. This or `checkpoint_time` is set."""
    checkpoint_time: float | None = None
    keep_checkpoints: int = 2
    precision: str = "float64"
    stride: int = 1
    hints: Mapping[str, str] = field(default_factory=FrozenDict)
    """Passed to MPI-IO."""
    probes_every: float | None = None
    """None probes after every step."""
    times: tuple[float, ...] = ()
    """Of further frames, in order."""
    fields: tuple[str, ...] = ()
    """The species, parameters and maps that frames hold."""
    region: Mapping[str, tuple[int, int]] = field(default_factory=FrozenDict)
    """By axis, the first index and the end of the cells that frames hold."""

    def cells(self, grid: Grid) -> tuple[range, ...]:
        """Those that frames hold, along each axis."""
        ends = (self.region.get(name, (None, None)) for name in COORDINATES[: grid.dimensions])
        return tuple(
            range(cells)[low : high : self.stride]
            for cells, (low, high) in zip(grid.cells, ends, strict=False)
        )


@dataclass(frozen=True)
class Tuning:
    """None means chosen automatically."""

    ranks: tuple[int, ...] | None = None
    halo_depth: int | None = None
    tile_width: int | None = None
    vector_width: int | None = None
    """In float64 lanes: 1, 2, 4 or 8."""


@dataclass(frozen=True)
class Stroke:
    """The cells whose centres lie within `radius` of a line through these points, on the lattice's axes."""

    radius: float
    x: tuple[float, ...]
    y: tuple[float, ...] = ()
    z: tuple[float, ...] = field(default=(), repr=False)
    in_space: bool = field(default=False, repr=False)
    """Distances are between the true points, and reach across periodic edges."""


@dataclass(frozen=True)
class Event:
    """Species and parameters set at time `at`, and again after each `every`."""

    position: int
    """Among the document's events, from 0."""
    at: float
    species: Mapping[str, Formula]
    parameters: Mapping[str, Formula]
    """These and `species` hold the case's first parameters. A run works them out again when they act."""
    every: float | None = None
    stroke: Stroke | None = None
    """Where the species are set, if not everywhere."""
    restart: bool = False
    """Species that it does not name go back to their initial formulas."""
    land: bool = True
    """Whether an adaptive step is shortened to end at its time."""


@dataclass(frozen=True)
class Map:
    kind: str
    """Of a test: "first", "last" or "duration". Of a value: "max" or "min"."""
    formula: Formula


@dataclass(frozen=True, repr=False)
class Case:
    """A validated, immutable problem: the lattice, the equations, the times and the output."""

    name: str
    """The preset's name or the file's stem."""
    description: str
    seed: int
    precision: str
    grid: Grid
    parameters: Mapping[str, Formula]
    species: tuple[Species, ...]
    time: Time
    output: Output
    tuning: Tuning
    files: Mapping[str, DataFile]
    """By key, such as "parameters.feed"."""
    document: Mapping[str, Any]
    """The same case as TOML data: the model merged in, and every key and word in its one spelling.

    It is read-only at every depth, like every mapping in a Case. `copy.deepcopy` gives one to edit.
    """
    events: tuple[Event, ...] = ()
    """In time order."""
    network: Network = field(default_factory=Network)
    """The [reactions], which are already in the species' formulas."""
    probes: Mapping[str, Formula] = field(default_factory=FrozenDict)
    maps: Mapping[str, Map] = field(default_factory=FrozenDict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.species)

    @property
    def constrained(self) -> tuple[int, ...]:
        """The species that a constraint sets before each stage."""
        return tuple(at for at, each in enumerate(self.species) if each.constraint and not each.rate)

    def derived(self, build: Callable[["Case"], Derived]) -> Derived:
        """What `build` makes of this case, which is built once and kept with it."""
        kept = vars(self).setdefault("_derived", {})
        if build not in kept:
            kept[build] = build(self)
        return cast(Derived, kept[build])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def coordinate_name(self, name: str) -> str:
        """What `time` or a coordinate is called in output, where a field of that name comes first."""
        while name in (*self.names, *self.output.fields):
            name += "_"
        return name

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self

    def __repr__(self) -> str:
        cells = " × ".join(map(str, self.grid.shape[::-1]))
        return f"<case {self.name!r}: {', '.join(self.names)} on {cells} cells, to t = {self.time.end:g}>"

    def _repr_html_(self) -> str:
        """Each species' equation, then the document's tables as they were given."""
        time, tables = self.time, {**self.document}
        tables |= {f"species.{name}": each for name, each in tables.pop("species").items()}
        facts = {
            "description": self.description,
            "equations": "\n".join(each.equation for each in self.species),
        }
        for name, table in tables.items():
            if isinstance(table, Mapping):
                facts[name] = "\n".join(f"{key} = {value}" for key, value in table.items())
        facts["method"] = time.method + ("" if time.adaptive else f" with dt = {time.dt:g}")
        facts["events"] = f"{len(self.events):,}, from t = {self.events[0].at:g}" if self.events else ""
        return card(
            f"Case {self.name}".removesuffix(" case"), {key: text for key, text in facts.items() if text}
        )
