"""Making formulas of a case's numbers, expressions and files, with parameters and steady states put in."""

import graphlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpird.case.frozen import FrozenArray, frozen
from mpird.case.membranes import Membrane, species_of
from mpird.case.mistakes import Mistakes
from mpird.case.model import SIDES, DataFile, Formula
from mpird.case.reactions import Network, conserved_totals, read_reactions, with_reactions
from mpird.case.sources import user_path
from mpird.case.symbols import spelt_out
from mpird.case.values import expected
from mpird.errors import InputError
from mpird.expressions.convolution import Box
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.far import walk_far
from mpird.expressions.metric import embedded, named
from mpird.expressions.operators import TRUTHS
from mpird.expressions.parser import parse
from mpird.expressions.tokens import ExpressionError
from mpird.expressions.tree import (
    COORDINATES,
    OPERATOR_KINDS,
    Expression,
    apply,
    leaf,
    number,
    substitute,
    walk,
)
from mpird.expressions.vectors import (
    OPERATOR,
    UNKNOWN,
    CalculusError,
    Contents,
    at_uniform_state,
    contents,
    is_vector,
    reduce_calculus,
)

MOST_TEXT = 200_000

SteadyState = Callable[[Sequence[str], Sequence[Expression]], Sequence[float]]
Misuse = tuple[str, Expression]
"""A problem, and the part of the typed tree to point at."""

_STEADY, _EMBEDDING, _MASK = "steady(...)", "grid.embedding", "grid.mask"
_MEASURES = ("probes.", "maps.", "time.until")


def is_unknown(formula: Formula) -> bool:
    return "parameter" in formula.expression.needs


class Formulas:
    """Makes the formulas of one case, and notes its data files on the way."""

    def __init__(
        self,
        document: Mapping[str, Any],
        box: Box | None,
        folder: Path,
        mistakes: Mistakes,
        steady_state: SteadyState,
    ):
        self.files: dict[str, DataFile] = {}
        self.used: set[str] = set()
        """The parameters that some formula names."""
        self._folder, self._mistakes, self._steady_state = folder, mistakes, steady_state
        self._text_left = MOST_TEXT
        self._checked: set[Expression] = set()
        self._values: dict[Expression, Expression] = {}
        self._contents: dict[Expression, Contents] = {}
        species = {name: table or {} for name, table in (document.get("species") or {}).items()}
        parameters = document.get("parameters") or {}
        for name in parameters:
            if name in species:
                mistakes.add(f"parameters.{name}", "a species has the same name")
        names = {name: leaf("parameter", name) for name in parameters}
        names |= {name: leaf("species", name) for name in species}
        grid = document.get("grid") or {}
        self.box, self._dimensions, self._mask = box, len(grid.get("cells") or "xy"), grid.get("mask", 1.0)
        for axis, name in enumerate(COORDINATES[: max(2, self._dimensions)]):
            names.setdefault(name, leaf(name))
            names.setdefault(f"L{name}", number((*box.size, 1.0)[axis]) if box else UNKNOWN)
        names.setdefault("t", leaf("t"))
        self._names = names
        self._parsed: dict[str, tuple[str, Expression]] = {}
        self._starts: dict[str, dict[Expression, int]] = {}
        # At fourth order a cell stands for its centre, and has no width to average over.
        width = box.spacing[0] if box and grid.get("order") != 4 else 0.0
        self.metric = named(grid.get("coordinates") or "cartesian", self._dimensions, width)
        sides = sum(SIDES[: self._dimensions], ())
        self._membranes = {
            name: Membrane.of(table["on"], box)
            for name, table in species.items()
            if box and table.get("on") in sides
        }
        self._is_plain = grid.get("edge") != "cut" and not self._membranes
        self.embedding: tuple[Formula, ...] = ()
        self._embedding = {
            f"grid.embedding.{at}": each for at, each in enumerate(grid.get("embedding") or ())
        }
        self._reactions: dict[str, tuple[str, Any]] = {}
        """For each species, the key and the value of what gives its steady state."""
        for name, table in species.items():
            part = next((each for each in ("constraint", "rate") if each in table), "reaction")
            self._reactions[name] = f"species.{name}.{part}", table.get(part)
        self._initials = {name: table.get("initial") for name, table in species.items()}
        self._network, self._own = read_reactions(document, mistakes), dict[str, Expression]()
        rates = [(each, each.rate(self._parse, names)) for each in self._network]
        for name, (key, value) in self._reactions.items():
            if any(each.change(name) for each in self._network):
                self._own[name] = self._parse(key, value)[1]
                self._parsed[key] = with_reactions(self._parsed[key], name, rates)
        self.used.update(name for each in self._network for side in each[:2] for name in side)
        self._definitions = {
            leaf("parameter", name): self._parse(f"parameters.{name}", each)[1]
            for name, each in parameters.items()
        }
        self._resolve_parameters(parameters)
        for each in self._network:
            for key, value in each.constants.items():
                if (self.formula(key, value).constant or 0) < 0:
                    mistakes.add(
                        key, "a rate constant cannot be negative; write the reaction the other way round"
                    )
        self.parameters = {
            name: self.formula(f"parameters.{name}", each) for name, each in parameters.items()
        }

    def network(self) -> Network:
        """A species whose own formula makes or destroys it is in no total."""
        typed = {} if self._mistakes else self._own
        own = {
            name: spelt_out(each, self._definitions, self.metric, self.box) for name, each in typed.items()
        }
        closed = [name for name, each in own.items() if at_uniform_state(each).constant == 0]
        return Network(self._network, frozen(conserved_totals(self._network, closed)))

    def _mean_start(self, name: str) -> Expression:
        """As a function of the steady state, which it may hold."""
        key, unknowns = f"species.{name}.initial", [leaf("steady", each) for each in self._initials]
        start = spelt_out(self._parse(key, self._initials[name])[1], self._definitions, self.metric, self.box)
        parts = [substitute(start, dict.fromkeys(unknowns, ZERO).get), *gradient(start, unknowns, plain=True)]
        means = [self.box.mean(each) if self.box else None for each in parts]
        if None in means or any(each.kind in TRUTHS and "steady" in each.needs for each in walk([start])):
            raise InputError(
                f"steady(...) needs the totals that reactions conserve, and cannot tell the mean of {key}; "
                "give a number instead"
            )
        factors = [number(1), *(leaf("species", each) for each in self._initials)]
        return sum((each * mean for each, mean in zip(factors, means, strict=True) if mean), ZERO)

    def formula(self, key: str, value: Any) -> Formula:
        text, symbolic = self._parse(key, value)
        held = contents(symbolic, self._contents)
        if key.startswith("parameters."):
            self._contents[leaf("parameter", key.removeprefix("parameters."))] = held[symbolic]
        try:
            expression = reduce_calculus(symbolic, partial(self._value, key), self.metric, held, self.box)
            if misuse := next(self._misuses(key, symbolic, expression), None):
                raise CalculusError(*misuse)
            if (membrane := self._membranes.get(species_of(key))) and "parameter" not in expression.needs:
                # Every operator acts along the wall, those in parameters too.
                meanings, metric = self._values | self._definitions, membrane.metric(self.metric)
                expression = membrane.placed(key, spelt_out(symbolic, meanings, metric, self.box))
        except CalculusError as error:
            start = self._starts.get(key, {}).get(error.place, 0)
            self._mistakes.add(key, ExpressionError(error.problem, text, start))
            return Formula(key, text, symbolic, UNKNOWN)
        fresh = walk_far([expression], lambda part: part not in self._checked)
        if problem := next(filter(None, map(_arithmetic_problem, fresh)), None):
            self._mistakes.add(key, problem)
            return Formula(key, text, symbolic, UNKNOWN)
        self._checked.update(fresh)
        return Formula(key, text, symbolic, expression)

    def number(self, key: str, typed: Any) -> Any:
        """The value of a number that is written with parameters, or of a list. None after a mistake."""
        if isinstance(typed, list):
            numbers = [self.number(f"{key}.{index}", each) for index, each in enumerate(typed)]
            return None if None in numbers else numbers
        if not isinstance(typed, str):
            return typed
        if not is_unknown(formula := self.formula(key, typed)) and formula.constant is None:
            raise expected("a number that is the same at every place and time", typed)
        if is_unknown(formula) and not self._mistakes:
            raise InputError("circular definition: the lattice cannot depend on Lx or Ly")
        return formula.constant

    def _misuses(self, key: str, symbolic: Expression, expression: Expression) -> Iterator[Misuse]:
        """Only a parameter may be a vector. It, a part of a rate or a measure may hold an operator."""
        section, _, part, *_ = *key.split("."), "", ""
        if "ddz" in symbolic.needs and self._dimensions < 3:
            yield "ddz needs a 3D lattice", next(at for at in walk([symbolic]) if at.kind == "ddz")
        if section == "parameters":
            return
        if "z" in expression.needs and self._dimensions < 3:
            yield "ball needs a 3D lattice; write disk(cx, cy, r)", symbolic
        if is_vector(expression):
            yield "a scalar is due here, and this is a vector; did you leave out div?", symbolic
        terms = (each for each in walk_far([expression] if self._membranes else []) if each.kind == "far")
        own = self._membranes.get(species_of(key))
        for each in [expression] * key.startswith((*_MEASURES, "events.")) + [
            at.value.operand for at in terms
        ]:
            walls = {self._membranes.get(at.value) for at in walk([each]) if at.kind == "species"} - {None}
            # An event may read the bulk for a species on a wall, but not the other way round.
            if len(walls) > 1 or (each is expression and species_of(key) and walls - {own}):
                yield "its species live in different places; take a mean or an integral of each", symbolic
            # Such an operator could act along the wall or in the bulk, and is reduced before that is known.
            if each.needs & OPERATOR_KINDS and (walls or own):
                yield "with a species on a wall, no operator may stand in a measure or a far term", symbolic
        acts = part in ("rate", "constraint", "reaction", "diffusion") or key.startswith(_MEASURES)
        if expression.needs & OPERATOR_KINDS and not acts:
            held = contents(symbolic, self._contents)
            first = next((each for each in held if OPERATOR in held[each]), symbolic)
            yield "a differential operator cannot act here, only in a species' rate", first

    def _parse(self, key: str, value: Any) -> tuple[str, Expression]:
        if key not in self._parsed:
            self._parsed[key] = self._read(key, value)
            self.used.update(part.value for part in walk([self._parsed[key][1]]) if part.kind == "parameter")
        return self._parsed[key]

    def _read(self, key: str, value: Any) -> tuple[str, Expression]:
        if isinstance(value, float):
            return repr(value), number(value)
        if isinstance(value, FrozenArray):
            self.files[key] = DataFile(key, Path("the array"), array=value)
            return repr(value), leaf("file", key)
        if isinstance(value, dict) and value.get("file") is not None:
            # The document keeps the whole path, so that it means the same wherever it is saved.
            path = self._folder / user_path(value["file"])
            value["file"] = str(path)
            options = {name: each for name, each in value.items() if name != "file"}
            self.files[key] = DataFile(key, path, **options)
            if (mask := self.files.get("grid.mask")) and mask.path == path and key.endswith(".initial"):
                self.files["grid.mask"] = replace(mask, states=(*mask.states, self.files[key]))
            return path.name, leaf("file", key)
        if isinstance(value, str) and self._text_left >= 0:
            self._text_left -= len(value)
            try:
                tree = parse(value, self._names, key, self._starts.setdefault(key, {}))
            except ExpressionError as error:
                self._mistakes.add(key, error)
                return value, UNKNOWN
            if self._text_left >= 0:
                return value, tree
            self._mistakes.add(key, f"a case's expressions may have at most {MOST_TEXT} characters in all")
        return "", UNKNOWN

    def _value(self, key: str, part: Expression) -> Expression | None:
        if part.kind == "steady" and part not in self._values:
            self._find_steady_state(key)
        return self._values.get(part, UNKNOWN) if part.kind in ("parameter", "steady") else None

    def _resolve_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Work out each parameter after those that it needs. A steady state needs all that reactions do."""

        by_kind = {"steady": _STEADY, "integral": _MASK}
        by_kind |= dict.fromkeys(("grad", "div", "laplacian") if self._embedding else (), _EMBEDDING)

        def needs(key: str, value: Any) -> list[str]:
            parts = walk([self._parse(key, value)[1]])
            found = (part.value if part.kind == "parameter" else by_kind.get(part.kind) for part in parts)
            return list(filter(None, found))

        graph = {name: needs(f"parameters.{name}", value) for name, value in parameters.items()}
        graph[_STEADY] = [need for each in self._reactions.values() for need in needs(*each)]
        graph[_STEADY] += [_MASK] * bool(self._network)
        graph[_EMBEDDING] = [need for each in self._embedding.items() for need in needs(*each)]
        graph[_MASK] = [_EMBEDDING, *needs(_MASK, self._mask)]
        while True:
            try:
                order = list(graphlib.TopologicalSorter(graph).static_order())
                break
            except graphlib.CycleError as error:
                self._refuse_cycle(error.args[1][::-1])
                for name in error.args[1]:
                    graph.pop(name, None)
        for name in order:
            if name == _EMBEDDING and name in graph and self._embedding:
                self.embedding = tuple(self.formula(*each) for each in self._embedding.items())
                point = tuple(each.expression for each in self.embedding)
                if all(each.needs <= {*COORDINATES, "t"} for each in point):
                    self.metric = embedded(point, self._dimensions)
            elif name == _MASK and name in graph and self.box and self._is_plain:
                inside = apply("not_equal", self.formula(_MASK, self._mask).expression, 0)
                self.box = replace(self.box, density=apply("where", inside, self.metric.volume, 0))
            elif name in parameters and name in graph:
                self._values[leaf("parameter", name)] = self.formula(
                    f"parameters.{name}", parameters[name]
                ).expression

    def _refuse_cycle(self, cycle: list[str]) -> None:
        if _STEADY in cycle:
            self._values.update({leaf("steady", name): UNKNOWN for name in self._reactions})
        names = [name for name in cycle if name not in (_STEADY, _EMBEDDING, _MASK)]
        if names:
            self._mistakes.add(f"parameters.{names[0]}", f"circular definition: {' needs '.join(cycle[:12])}")
        for key, _ in self._reactions.values():
            if not names and "steady" in self._parsed[key][1].needs:
                self._mistakes.add(
                    key, "circular definition: a reaction cannot use steady(...), which it defines"
                )

    def _find_steady_state(self, key: str) -> None:
        names = list(self._reactions)
        self._values.update({leaf("steady", name): UNKNOWN for name in names})
        reactions = [self.formula(*each) for each in self._reactions.values()]
        if any(map(is_unknown, reactions)) or (self._network and not self.box):
            return
        try:
            if self._membranes:
                raise InputError("steady(...) knows nothing of what walls trade; give the value as a number")
            for reaction in reactions:
                if at_uniform_state(reaction.expression).needs - {"species"}:
                    raise InputError(
                        f"steady(...) needs reactions that are the same at every place and time, "
                        f"and {reaction.key} is not; give the value as a number or an expression"
                    )
            rates = {
                name: at_uniform_state(each.expression) for name, each in zip(names, reactions, strict=True)
            }
            # A conserved total takes the place of a rate that the others give.
            for name, total in self.network().totals.items():
                misses = (
                    (leaf("species", each) - self._mean_start(each)) * float(total[each]) for each in total
                )
                rates[name] = sum(misses, ZERO)
            state = self._steady_state(names, list(rates.values()))
        except (InputError, CalculusError) as error:
            self._mistakes.add(key, error)
            return
        self._values.update(
            {leaf("steady", name): number(value) for name, value in zip(names, state, strict=True)}
        )


def _arithmetic_problem(part: Expression) -> str | None:
    if part.constant is not None and not math.isfinite(part.constant):
        return f"its numbers work out to {part.constant}, which is not finite"
    if part.kind == "divide" and part.operands[1].constant == 0:
        return "it divides by zero"
    return None
