"""Running a scheme one stage at a time, where each needs something of the whole lattice first."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.placement import cell
from mpird.discretisation.scheme import Stage
from mpird.expressions.tree import walk
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.engine import NEVER, Engine, PaddedState, SharedFields
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import LiveFields, live_arrays


class StagedEngine:
    """As `Engine`. Each stage is a pass of its own, and the channels between stages are registers.

    A stage that merely hands on the step's first state does not copy it: later stages read it where it lies.
    """

    depth, tallies = 1, ()

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        tiling: Tiling,
        fields: SharedFields,
        spares: Sequence[PaddedState],
    ) -> None:
        self.tiling, self._spares, scheme, count = tiling, list(spares), tiling.scheme, tiling.scheme.species
        self._before: list[Callable[[Array, float], None]] = [
            *[comm.constraints] * bool(scheme.constrained and comm.constraints),
            LiveFields(case, comm, tiling.block, scheme.trees, live_arrays(tiling, fields)),
        ]
        """Each is given the species that a stage is about to see, and its time."""
        self._engines: list[Engine] = []
        self._handed_on: list[int | None] = []
        """Which of each stage's registers is the first state."""
        first: int | None = 0
        for number, stage in enumerate(scheme.stages, 1):
            results, part = stage.results, scheme
            if number < len(scheme.stages):
                registers = [results[start : start + count] for start in range(0, len(results), count)]
                state = None if first is None else tuple(cell(first * count + at) for at in range(count))
                first = registers.index(state, 1) if state in registers[1:] else None
                results = sum((each for at, each in enumerate(registers) if at != first), ())
                part = replace(scheme, outputs=len(results) // count, measured=())
            read = max((each.value[0] for each in walk(results) if each.kind == "cell"), default=0)
            inputs = read // count + 1 if number > 1 else scheme.inputs
            part = replace(part, stages=(Stage(results),), inputs=inputs)
            self._engines.append(Engine(case, comm, replace(tiling, scheme=part), fields))
            self._handed_on.append(first)
        self.maxima = self._engines[-1].maxima

    def run(
        self,
        sources: Sequence[PaddedState | None],
        targets: Sequence[PaddedState | None],
        start: float,
        dt: float = 0.0,
        *,
        first: int = 0,
        steps: int = 1,
        stride: float = 0.0,
        coefficients: Array | None = None,
        tallied: int = NEVER,
    ) -> tuple[int, bool]:
        """One step, however many `steps` are asked for."""
        state, free = sources[0], [each for each in targets[:1] if each is not sources[0]]
        time = first * stride + start + (0.0 if coefficients is None else dt * float(coefficients[first, 0]))
        for engine, stage, place in zip(
            self._engines, self.tiling.scheme.stages, self._handed_on, strict=True
        ):
            assert sources[0] is not None
            part, later, outputs = engine.tiling.scheme, dt * stage.fraction, list(targets)
            if engine is not self._engines[-1]:
                self._spares += (
                    PaddedState(self.tiling) for _ in range(len(free + self._spares), part.outputs)
                )
                outputs = [*free, *self._spares][: part.outputs]
            for prepare in self._before:
                prepare(sources[0].values, time + later)
            _, finite = engine.run(
                sources[: part.inputs],
                outputs,
                start + later,
                dt,
                first=first,
                stride=stride,
                coefficients=coefficients,
            )
            sources = outputs if place is None else [*outputs[:place], state, *outputs[place:]]
        return 1, finite


def make_engine(
    case: Case,
    comm: Communicator,
    tiling: Tiling,
    fields: SharedFields | None = None,
    spares: Sequence[PaddedState] = (),
) -> Engine | StagedEngine:
    """A scheme of several stages may write over the `spares`."""
    if tiling.scheme.is_staged:
        return StagedEngine(case, comm, tiling, {} if fields is None else fields, spares)
    return Engine(case, comm, tiling, fields)
