"""From a tidy document to a case."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import cycle, islice
from pathlib import Path
from typing import Any, TypeVar

from mpird.case.datafiles.memory import open_array
from mpird.case.durations import parse_duration
from mpird.case.formulas import Formulas, SteadyState, is_unknown
from mpird.case.frozen import FrozenArray, frozen
from mpird.case.mistakes import Mistakes
from mpird.case.model import (
    AXIS_AND_SIDE,
    SIDES,
    Case,
    Event,
    Formula,
    Grid,
    Map,
    Output,
    Species,
    Stencil,
    Stroke,
    Time,
    Tuning,
    Wall,
)
from mpird.case.schema import NAMED_WEIGHTS, Reading
from mpird.case.shapes import with_poles
from mpird.expressions.convolution import Box
from mpird.expressions.far import is_scalar
from mpird.expressions.operators import TRUTHS
from mpird.expressions.spelling import shown, suggestion
from mpird.expressions.tree import walk
from mpird.expressions.vectors import is_vector

Table = dict[str, Any]
Record = TypeVar("Record")

MOST_STEPS = 2**53
_FOR_WALLS = 'is periodic; set grid.boundary to "no-flux" for walls'


def _record(kind: type[Record], table: Mapping[str, Any], **parts: Any) -> Record:
    """Each field is one of `parts`, or else the table's key of that name, or else has its default."""
    given = {each.name: table.get(each.name) for each in fields(kind)} | parts  # type: ignore[arg-type]
    known = {name: tuple(each) if isinstance(each, list) else frozen(each) for name, each in given.items()}
    return kind(**{name: each for name, each in known.items() if each is not None})


def _padded(entries: Sequence[Any] | None, second: Any) -> tuple[Any, ...] | None:
    """A 1D lattice is one row."""
    return (*entries, *[second] * (len(entries) == 1)) if entries else None


class Builder:
    """It has the `grid` and the `species` at once. A part that mistakes leave unknown is None."""

    def __init__(self, data: Table, folder: Path, mistakes: Mistakes, steady_state: SteadyState) -> None:
        self._reading, self.mistakes = Reading(data, mistakes), mistakes
        self._folder, self._steady_state, self.document = folder, steady_state, self._reading.document
        self.dimensions = len(self.section("grid").get("cells") or ())
        self._unnamed_axes = self._settle_boundary()
        for name, table in self.section("species").items():
            if table is not None:
                self._settle_form(name, table)
        if self.document.get("species") == {} and not mistakes.under("species"):
            mistakes.add("species", "a case needs at least one, such as [species.u]")
        self.grid = grid = self._grid()
        if grid and grid.box and grid.box.periodic != grid.periodic[: grid.dimensions] and not mistakes:
            # Poles and seams have changed which axes are periodic, and far terms must know it.
            self.grid = self._grid()
        self.species = tuple(self._species(*each) for each in self.section("species").items())

    def section(self, name: str) -> Table:
        return self.document.get(name) or {}

    def case(self, name: str, method: str, adaptive: bool) -> Case | None:
        time, tuning = self._time(method, adaptive), self._tuning()
        events = [self._event(*each) for each in enumerate(self.document.get("events") or ())]
        probes = {
            key: self._one_number(f"probes.{key}", each) for key, each in self.section("probes").items()
        }
        maps = {key: self._map(key, each or {}) for key, each in self.section("maps").items()}
        if "time" in probes:
            self.mistakes.add("probes.time", "that is the name of the first column")
        if self.grid is None or time is None:
            return None
        for key, data in self.formulas.files.items():
            if data.array is not None:
                with self.mistakes.at(key):
                    open_array(data.array.values, self.grid.data_lattice)
        output = self._output(self.grid, time)
        self._reading.restore()
        return Case(
            name=name,
            description=self.document.get("description", ""),
            seed=self.document["seed"],
            precision=self.document["precision"],
            grid=self.grid,
            parameters=frozen(self.formulas.parameters),
            species=self.species,
            time=time,
            output=output,
            tuning=tuning,
            files=frozen(self.formulas.files),
            document=frozen(self.document),
            events=tuple(sorted(filter(None, events), key=lambda event: event.at)),
            network=self.formulas.network(),
            probes=frozen(probes),
            maps=frozen(maps),
        )

    def _settle_boundary(self) -> list[int]:
        """Give each axis its word in the document. Returns those that the case did not name."""
        table, axes = self.section("grid"), "xyz"[: max(2, self.dimensions)]
        if (given := table.get("boundary")) is None:
            return []
        if "z" in given and self.dimensions in (1, 2):
            self.mistakes.add("grid.boundary.z", f"a {self.dimensions}D lattice has no z")
        table["boundary"] = {name: given.get(name, given.get("others", "periodic")) for name in axes}
        if given.get("others") == "no-flux" and "z" not in axes:
            table["boundary"]["others"] = "no-flux"  # for an axis that a later setting adds
        return [axis for axis, name in enumerate(axes) if name not in given]

    def _settle_form(self, name: str, table: Table) -> None:
        """A species has a `constraint`, a `rate`, or else `diffusion` and a `reaction`, by default zero."""
        key = f"species.{name}"
        if "constraint" in table:
            table.setdefault("initial", 0.0)
            for part in filter(table.__contains__, ("rate", "diffusion", "reaction", "clip", "noise")):
                self.mistakes.add(f"{key}.{part}", f"the constraint alone sets {name}, so leave this out")
        elif "rate" in table:
            for part in filter(table.__contains__, ("diffusion", "reaction")):
                problem = f"rate is the whole of d{name}/dt, so it cannot stand beside {part}"
                self.mistakes.add(f"{key}.rate", f"{problem}; write {part} into it")
        else:
            table.setdefault("reaction", 0.0)
            if "diffusion" not in table:
                self.mistakes.add(f"{key}.diffusion", "missing")
        if "initial" not in table:
            self.mistakes.add(f"{key}.initial", "missing")
        # An array may hold a number or a field for each axis.
        stack = given.values if isinstance(given := table.get("diffusion"), FrozenArray) else None
        if stack is not None and stack.ndim in (1, self.dimensions + 1) and len(stack) == self.dimensions > 1:
            table["diffusion"] = [FrozenArray(each) if each.ndim else float(each) for each in stack]

    def _box(self) -> Box | None:
        table = self.section("grid")
        cells, size, boundary = (
            table.get("cells"),
            table.get("size", table.get("cells")),
            table.get("boundary"),
        )
        for key in ("size", "origin", "data_cells"):
            if cells and table.get(key) and len(table[key]) != len(cells):
                self.mistakes.add(f"grid.{key}", f"it needs one entry for each of grid.cells, {cells}")
                size = None
        if not (cells and size and boundary and all(boundary.values())):
            return None
        periodic = tuple(boundary[axis] == "periodic" for axis in "xyz"[: len(cells)])
        origin = tuple(table.get("origin") or [0.0] * len(cells))
        is_even = table.get("coordinates") in (None, "cartesian") and not table.get("embedding")
        return Box(tuple(cells), tuple(map(float, size)), origin, periodic, None, is_even)

    def _formulas(self) -> Formulas:
        """It also puts the numbers that are written with parameters into the document."""
        table, reading, used = self.section("grid"), self._reading, set[str]()
        reading.restore()
        # Parameters may use Lx and Ly, so those that the grid uses are worked out first, without them.
        if first := [each for each in reading.calculated if each.table is table]:
            sizeless = Formulas(self.document, None, self._folder, self.mistakes, self._steady_state)
            reading.work_out(first, sizeless.number)
            used = sizeless.used
        formulas = Formulas(self.document, self._box(), self._folder, self.mistakes, self._steady_state)
        formulas.used |= used
        reading.work_out((each for each in reading.calculated if each.table is not table), formulas.number)
        return formulas

    def _grid(self) -> Grid | None:
        self.formulas = formulas = self._formulas()
        table, box = self.section("grid"), formulas.box
        mask = formulas.formula("grid.mask", table["mask"]) if "mask" in table else None
        if table.get("edge") == "cut" and not mask:
            self.mistakes.add("grid.edge", "the lattice has no mask, whose edge could be cut; set grid.mask")
        if not (box and (stencil := table.get("stencil"))) or self.mistakes.under("grid.embedding"):
            return None
        name, weights = (stencil, NAMED_WEIGHTS[stencil]) if isinstance(stencil, str) else ("custom", stencil)
        grid = _record(
            Grid,
            table,
            dimensions=self.dimensions,
            cells=_padded(box.cells, 1),
            size=_padded(box.size, 1.0),
            origin=_padded(box.origin, 0.0),
            periodic=_padded(box.periodic, True),
            metric=formulas.metric,
            stencil=Stencil(name, tuple(map(tuple, weights))),
            mask=mask,
            embedding=formulas.embedding,
            data_cells=_padded(table.get("data_cells"), 1),
            box=box,
        )
        with self.mistakes.at("grid.embedding" if grid.embedding else "grid.coordinates"):
            grid = with_poles(grid, self.section("time").get("end") or 0.0, self._unnamed_axes)
            for axis in grid.axes:
                table["boundary"]["xyz"[axis]] = "periodic" if grid.periodic[axis] else "no-flux"
            return grid
        return None

    def _species(self, name: str, table: Table | None) -> Species:
        key, grid, table = f"species.{name}", self.grid, table or {}
        given = {"diffusion": 0.0, "reaction": 0.0, "initial": None} | table
        along = given["diffusion"]
        if isinstance(along, list):
            diffusion = [
                self.formulas.formula(f"{key}.diffusion.{at}", each) for at, each in enumerate(along)
            ]
            if grid and len(along) not in (grid.dimensions, len(grid.cells)):
                problem = "expected one value without brackets, or one for each axis, as [along x, along y]"
                self.mistakes.add(f"{key}.diffusion", problem)
        else:
            diffusion = [self.formulas.formula(f"{key}.diffusion", along)]
        parts = filter(given.__contains__, ("noise", "reaction", "initial", "rate", "constraint"))
        formulas = {part: self.formulas.formula(f"{key}.{part}", given[part]) for part in parts}
        if "noise" in formulas and formulas["noise"].constant == 0:
            del formulas["noise"]
        each_axis = islice(cycle(diffusion[: self.dimensions or 2]), max(2, self.dimensions))
        walls = self._walls(f"{key}.boundary", table.get("boundary") or {}, table.get("on"))
        return _record(
            Species, table | {"noise": None} | formulas, name=name, diffusion=[*each_axis], walls=walls
        )

    def _wall(self, key: str, given: Table | str) -> Wall:
        if isinstance(given, str):
            return Wall("outflow", self.formulas.formula(key, 0.0))
        if "value" in given and "flux" in given:
            self.mistakes.add(key, "give a value or a flux, not both")
        if "value" in given:
            return Wall("value", self.formulas.formula(f"{key}.value", given["value"]))
        return Wall("flux", self.formulas.formula(f"{key}.flux", given.get("flux", 0.0)), "flux" in given)

    def _walls(self, key: str, given: Table | str, on: str | None) -> dict[str, Wall]:
        grid, mistakes, table = self.grid, self.mistakes, {} if isinstance(given, str) else given
        walls, elsewhere = {}, self._wall(key, given)
        for side, (axis, _) in AXIS_AND_SIDE.items():
            place, lies_along = f"{key}.{side}", on in SIDES[axis]
            own = self._wall(place, table[side] or {}) if side in table else None
            if grid and (side in grid.poles or lies_along):
                walls[side] = self._wall(key, {})
                if own and not own.is_closed:
                    cause = (
                        "it lies along this wall" if lies_along else "it is an axis or a pole, with no area"
                    )
                    mistakes.add(place, f"no condition can act here, since {cause}")
            elif grid is None or (axis < grid.dimensions and not grid.periodic[axis]):
                walls[side] = own or elsewhere
            elif own and axis >= grid.dimensions:
                only = "only a left and a right side" if grid.dimensions == 1 else "no back or front"
                mistakes.add(place, f"a {grid.dimensions}D lattice has {only}")
            elif own:
                mistakes.add(place, f"{'xyz'[axis]} {_FOR_WALLS}")
        if not walls and elsewhere.given:
            hint = ", or give this as { mask = { ... } } for the mask's edge" * bool(grid and grid.mask)
            mistakes.add(key, f"the lattice {_FOR_WALLS}{hint}")
        elif not (elsewhere.is_closed or elsewhere in walls.values() or table.keys() & walls):
            mistakes.add(key, "the species lives on a closed surface, which has no wall")
        if "mask" in table:
            edge = self._wall(f"{key}.mask", table["mask"] or {})
            if grid and grid.mask is None:
                mistakes.add(f"{key}.mask", "the lattice has no mask; set grid.mask")
            elif not edge.is_closed:
                walls["mask"] = edge
        return walls

    def _time(self, method: str, adaptive: bool) -> Time | None:
        table = self.section("time")
        if "end" not in table or None in table.values():
            return None
        if "dt" not in table and not adaptive:
            problem = f'missing: {method} needs a step; or leave out the method for "adaptive" steps'
            self.mistakes.add("time.dt", problem)
            return None
        if table["end"] > 1e307:
            self.mistakes.add("time.end", "it may be at most 1e307")
        if not adaptive and table["end"] > MOST_STEPS * table["dt"]:
            self.mistakes.add("time.dt", f"reaching time.end would take more than {MOST_STEPS:.0e} steps")
        defaults = {"tolerance": 1e-4 if self.document["precision"] == "float32" else 1e-5}
        until = self._condition("time.until", table["until"]) if "until" in table else None
        return _record(Time, defaults | table, method=method, adaptive=adaptive, until=until)

    def _output(self, grid: Grid, time: Time) -> Output:
        table, parameters, maps = self.section("output"), self.formulas.parameters, self.section("maps")
        names = table.get("fields") or [*self.section("species")]
        for name in (each for each in names if each not in maps and each not in self.section("species")):
            if name not in parameters:
                hint = suggestion(name, [*self.section("species"), *parameters])
                self.mistakes.add(
                    "output.fields", f"{shown(name)} is neither a species nor a parameter{hint}"
                )
            elif is_vector(parameters[name].expression):
                problem = f"{name} is a vector; make a parameter of each component, with dot"
                self.mistakes.add("output.fields", problem)
        self.formulas.used.update(names)
        region = {name: tuple(ends) for name, ends in (table.get("region") or {}).items() if ends}
        for name, (first, _) in region.items():
            if (axis := "xyz".index(name)) not in grid.axes:
                self.mistakes.add(f"output.region.{name}", f"a {grid.dimensions}D lattice has no {name}")
            elif first >= grid.cells[axis]:
                problem = (
                    f"it holds no cell: those along {name} are numbered from 0 to {grid.cells[axis] - 1}"
                )
                self.mistakes.add(f"output.region.{name}", problem)
        if table.get("probes_every") and not (self.section("probes") or self.mistakes.under("probes")):
            self.mistakes.add("output.probes_every", "the case has no [probes]")
        # Each probe takes a step, as does each adaptive frame. An end that may be nominal counts up to 1.
        span = min(time.end, 1) if time.steady or time.until else time.end
        for key in ["probes_every", "every"][: 1 + time.adaptive]:
            if span > MOST_STEPS * (table.get(key) or span):
                self.mistakes.add(
                    f"output.{key}", f"a step for each would be more than {MOST_STEPS:.0e} steps"
                )
        interval = table.get("checkpoint_every") or "10min"
        is_wall_time = isinstance(interval, str)
        return _record(
            Output,
            {"precision": self.document["precision"]} | table,
            checkpoint_seconds=parse_duration(interval) if is_wall_time else None,
            checkpoint_time=None if is_wall_time else interval,
            times=sorted(table.get("times") or ()),
            fields=[*dict.fromkeys([*names, *maps])],
            region=region,
        )

    def _tuning(self) -> Tuning:
        table, grid = self.section("tuning"), self.grid
        if table.get("ranks") and grid and len(table["ranks"]) not in (grid.dimensions, len(grid.cells)):
            wanted = ", ".join(f"along {axis}" for axis in "xyz"[: grid.dimensions])
            self.mistakes.add("tuning.ranks", f"a {grid.dimensions}D lattice needs [{wanted}]")
        return _record(Tuning, table, ranks=_padded(table.get("ranks"), 1))

    def _event(self, position: int, table: Table | None) -> Event | None:
        key, mistakes, sets = f"events.{position}", self.mistakes, dict[str, Any](species={}, parameters={})
        if not table or table.get("at") is None:
            return None
        for section, kind in (("species", "species"), ("parameters", "parameter")):
            for name, value in (table.get(section) or {}).items():
                if name in (known := self.section(section)):
                    sets[section][name] = self.formulas.formula(f"{key}.{section}.{name}", value)
                else:
                    mistakes.add(
                        f"{key}.{section}.{name}", f"the case has no such {kind}{suggestion(name, known)}"
                    )
        if mistakes.under(key):
            return None
        paints, stroke = sets["species"] or table.get("restart"), table.get("stroke")
        if not (paints or sets["parameters"] or "land" in table):
            mistakes.add(key, "it sets nothing; give species.NAME or parameters.NAME")
        elif stroke and not paints:
            mistakes.add(f"{key}.stroke", "a stroke says where species are set; give species.NAME too")
        for axis, name in enumerate("xyz" if stroke and self.dimensions else ""):
            if len(table["stroke"].get(name, ())) != len(table["stroke"]["x"]) * (axis < self.dimensions):
                problem = f"it needs one entry for each of x in {axis + 1}D, and none in {axis}D"
                mistakes.add(f"{key}.stroke.{name}", problem)
        return _record(Event, table | sets, position=position, stroke=stroke and _record(Stroke, stroke))

    def _one_number(self, key: str, value: Any) -> Formula:
        formula = self.formulas.formula(key, value)
        if not (is_unknown(formula) or is_scalar(formula.expression)):
            anywhere = "; for a test that holds anywhere, integral(u > 1) > 0" * (key == "time.until")
            self.mistakes.add(
                key, f"it must be one number for the lattice: use mean, integral or at{anywhere}"
            )
        return formula

    def _condition(self, key: str, value: Any) -> Formula:
        """A bare number would end the run at once, and the steps would pass over an equality."""
        formula = self._one_number(key, value)
        if is_unknown(formula) or self.mistakes.under(key):
            return formula
        if not {formula.symbolic.kind, formula.expression.kind} & TRUTHS.keys():
            self.mistakes.add(key, 'it must be a test, such as "mean(u) > 1"; for a time, use time.end')
        elif any(each.kind == "equal" for each in walk([formula.expression])):
            self.mistakes.add(key, "a step would pass over the instant at which == holds; use >= or <=")
        return formula

    def _map(self, name: str, table: Table) -> Map:
        key = f"maps.{name}"
        if name in self.formulas.parameters or name in self.section("species"):
            self.mistakes.add(key, "a species or a parameter has the same name")
        if len(table) != 1 and not self.mistakes.under(key):
            self.mistakes.add(key, 'give one of first, last, duration, max and min, as { first = "u > 1" }')
        kind = next(iter(table), "")
        return Map(kind, self.formulas.formula(f"{key}.{kind}", table.get(kind)))
