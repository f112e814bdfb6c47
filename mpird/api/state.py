"""One rank's block of a run, as users read it, write into it and pickle it."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpird.arrays import Array
from mpird.case.datafiles.axes import shape_of
from mpird.case.datafiles.memory import real_array
from mpird.case.model import Case
from mpird.display import card
from mpird.driver.measures import parameter_field
from mpird.errors import InputError
from mpird.lattice.blocks import Block
from mpird.lattice.clock import Clock
from mpird.lattice.communicator import Communicator
from mpird.storage.species import BySpecies

if TYPE_CHECKING:
    from mpird.driver.simulation import Simulation


@dataclasses.dataclass
class Snapshot:
    """What a State needs of a Simulation, without its machine code or its communicator."""

    case: Case
    current: Case
    block: Block
    inside: Array | None
    values: Array
    clock: Clock
    finished: bool
    kept: dict[str, Array]
    probes: dict[str, Array]
    comm: Communicator = dataclasses.field(default_factory=Communicator)

    def occupied(self, _: str) -> Array | None:
        return self.inside

    def field(self, name: str) -> Array:
        if name in self.kept:
            return self.kept[name]
        if math.prod(self.block.ranks) > 1:
            raise InputError(f"{name}: a copy of one rank's block cannot work out a parameter")
        return parameter_field(self.current, self.comm, self.block, self.values, self.clock.time, name)


def _centres(axis: int) -> property:
    def read(state: State) -> Array:
        spans = state._simulation.block.spans
        if axis >= len(spans):
            raise AttributeError("z: the lattice is not 3D")
        return np.asarray(state.case.grid.centre(axis, np.array(spans[axis])))

    return property(read, doc="The centres of this block's cells along that axis.")


class State(BySpecies[Array]):
    """This rank's block of a run, as it stands. On one rank that is the whole lattice."""

    def __init__(self, simulation: Simulation | Snapshot) -> None:
        self._simulation = simulation

    @property
    def case(self) -> Case:
        return self._simulation.case

    @property
    def parameters(self) -> dict[str, float]:
        """The values now in force of the parameters that are numbers. `case` keeps those of the start."""
        formulas = self._simulation.current.parameters
        return {name: each.constant for name, each in formulas.items() if each.constant is not None}

    @property
    def time(self) -> float:
        return self._simulation.clock.time

    @property
    def step(self) -> int:
        return self._simulation.clock.step

    @property
    def finished(self) -> bool:
        """At `time.end`, or steady."""
        return self._simulation.finished

    @property
    def probes(self) -> dict[str, Array]:
        """`time` and each probe, so far."""
        source = self._simulation
        return source.probes if isinstance(source, Snapshot) else source.measures.table()

    x, y, z = (_centres(axis) for axis in range(3))

    @property
    def block(self) -> tuple[slice, ...]:
        """Where this block lies: `whole[state.block]` is `state[species]`."""
        return self._simulation.block.window[-self.case.grid.dimensions :]

    def __getitem__(self, name: str) -> Array:
        """A species is a writable view, and 0 outside a mask. Copy it to keep it past the next step.

        A map or a parameter is a copy, NaN outside a mask, and reading it is collective.
        """
        source = self._simulation
        if name in self.case.maps or name in self.case.parameters:
            inside = source.occupied(name)
            values: Array = np.where(True if inside is None else inside, source.field(name), np.nan)
        else:
            values = source.values[self._index(name)]
        return values if self.case.grid.dimensions > 1 else values[0]

    def __setitem__(self, species: str, given: ArrayLike) -> None:
        """Collective. Takes a number, the whole lattice's values or this block's."""
        simulation = self._simulation
        with simulation.comm.together():
            target, values = simulation.values[self._index(species)], self._fitted(species, given)
        self._admit(species, values)
        target[...] = values

    def _fitted(self, species: str, given: ArrayLike) -> Array:
        """A copy as this block's array, in the run's precision."""
        simulation, whole = self._simulation, self.case.grid.shape
        own = simulation.block.shape[-len(whole) :]
        try:
            if (values := real_array(given, len(whole))).shape != own:
                values = np.broadcast_to(values, whole)[self.block]
        except InputError as error:
            raise InputError(f"{species}: {error}") from None
        except ValueError:
            raise InputError(
                f"{species}: the values have shape {values.shape}, but the lattice's is "
                + shape_of(self.case.grid)
                + f", and this rank's block's is {own}" * (own != whole)
            ) from None
        with np.errstate(over="ignore"):
            return values.astype(self.case.precision).reshape(simulation.block.shape)

    def _admit(self, species: str, values: Array) -> None:
        """Collective. Sets the cells that do not hold the species to 0, and refuses what is not finite."""
        if (occupied := self._simulation.occupied(species)) is not None:
            values[~occupied] = 0
        with self._simulation.comm.together():
            if not (np.isfinite(values.min()) and np.isfinite(values.max())):
                index = np.unravel_index(np.isfinite(values).argmin(), values.shape)
                place = self.case.grid.describe_cell(*self._simulation.block.cell(index))
                raise InputError(f"{species} must be finite, and is {values[index]} at {place}")

    def _names(self) -> tuple[str, ...]:
        return self.case.names

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy is a plain State, with its own values."""
        source = self._simulation
        fixed = source.case, source.current, source.block, source.inside
        maps = {name: source.kept[name].copy() for name in self.case.maps}
        return State, (
            Snapshot(*fixed, source.values.copy(), source.clock, source.finished, maps, self.probes),
        )

    def __repr__(self) -> str:
        return f"<{', '.join(self.case.names)} at t = {self.time:g}, step {self.step}>"

    def _repr_html_(self) -> str:
        simulation, cells = self._simulation, self.case.grid.shape
        facts = {
            "time": f"{self.time:g} of {self.case.time.end:g}, step {self.step:,}"
            + ", finished" * self.finished,
            "cells": " × ".join(map(str, cells[::-1])),
        }
        shape = simulation.block.shape[-len(cells) :]
        if shape != cells:
            facts["this rank"] = ", ".join(f"{span.start}:{span.stop}" for span in self.block)
        outside = False if simulation.inside is None else ~simulation.inside.reshape(shape)
        fields = {name: np.ma.array(values, mask=outside) for name, values in self.items()}
        return card(f"State of {', '.join(self)}", facts, fields)


class _View(np.ndarray[Any, Any]):
    """`state["u"] += values` adds in place before it assigns, so a refusal needs what was overwritten."""

    overwritten: Array | None = None

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(plain, value))
            return np.asarray(value) if isinstance(value, _View) else value

        in_place = options.get("out", [None])[0] is self
        if in_place:
            self.overwritten = np.array(self)
        result = getattr(ufunc, method)(*plain(inputs), **{key: plain(options[key]) for key in options})
        return self if in_place and ufunc.nout == 1 else result

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class SteppingState(State):
    """A State of a run that goes on. It notices writes, so that the stepper can be told of them."""

    _simulation: Simulation

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation)
        self._lent: dict[int, int | None] = {}
        """The fingerprint of each species when it was first handed out, or None if it was assigned."""

    def __getitem__(self, species: str) -> Array:
        if species not in self:
            return super().__getitem__(species)
        if (index := self._index(species)) not in self._lent:
            self._lent[index] = _fingerprint(self._simulation.values[index])
        return super().__getitem__(species).view(_View)

    def __setitem__(self, species: str, given: ArrayLike) -> None:
        try:
            super().__setitem__(species, given)
        except InputError:
            overwritten = given.overwritten if isinstance(given, _View) else None
            if overwritten is not None and np.may_share_memory(given, self[species]):
                np.asarray(given)[...] = overwritten
            raise
        self._lent[self._index(species)] = None
        self._simulation.disturbed()

    def _take_writes(self) -> None:
        """Collective. Holds what was written into views to the rules of an assignment."""
        simulation = self._simulation
        changed = any(
            _fingerprint(simulation.values[index]) != before for index, before in self._lent.items()
        )
        if simulation.comm.maxima([changed])[0]:
            for species, values in zip(self, simulation.values, strict=True):
                self._admit(species, values)
            simulation.stepper.blow_up = None
            simulation.disturbed()
        self._lent.clear()


def _fingerprint(values: Array) -> int:
    """Changes when the values do, or move, for about the cost of one step."""
    bits = values.view(f"u{values.itemsize}")
    return hash(tuple(bits.sum(axis, np.uint64).tobytes() for axis in range(bits.ndim)))
