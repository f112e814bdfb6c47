"""What the benchmark needs of a solver, and the parts that the peers share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from harness.problems import Problem
from mpird.arrays import Array
from mpird.lattice.communicator import Communicator


class Base(ABC):
    quantum = 1
    """Multiples of this many steps are the efficient ones."""

    def __init__(self, problem: Problem, comm: Communicator, settings: Sequence[str] = ()) -> None:
        self.problem, self.model, self.comm, self.settings = problem, problem.equations, comm, settings
        self.species = range(len(self.model.diffusion))
        self.spans = tuple(map(range, problem.cells))
        """The cells that this rank holds, x first."""
        self.inner = (slice(1, -1),) * len(self.spans)
        """Of an array with one layer of ghosts."""
        self.set_up()

    @abstractmethod
    def set_up(self) -> None:
        """Compile, and fill in the initial state."""

    @abstractmethod
    def advance(self, steps: int) -> None: ...

    @abstractmethod
    def values(self, species: int) -> Array:
        """This rank's [z, y, x]."""

    def details(self) -> dict[str, Any]:
        """What is worth recording about the way it ran."""
        return {}

    def laplacian(self, neighbour: Callable[..., Any]) -> Any:
        """From `neighbour(dz, dy, dx)`, with one multiplication for each distinct weight."""
        groups: dict[float, Any] = {}
        for offset, weight in self.problem.weights.items():
            groups[weight] = groups[weight] + neighbour(*offset) if weight in groups else neighbour(*offset)
        first, *others = (total if weight == 1 else weight * total for weight, total in groups.items())
        return sum(others, first)

    def updates(self, neighbours: list[Callable[..., Any]]) -> list[Any]:
        """Each species after one Euler step."""
        centres = [neighbour(*(0 for _ in self.spans)) for neighbour in neighbours]
        return [
            centre + self.model.dt * (diffusion * self.laplacian(neighbour) + reaction)
            for centre, neighbour, diffusion, reaction in zip(
                centres,
                neighbours,
                self.model.diffusion.values(),
                self.model.reactions(*centres),
                strict=True,
            )
        ]

    @property
    def padded_shape(self) -> tuple[int, ...]:
        return len(self.species), *(len(span) + 2 for span in self.spans[::-1])

    def fill_ghosts(self, padded: Array) -> None:
        """The outermost layer of a [species, z, y, x] array."""
        low, high = (-2, 1) if self.problem.boundary == "periodic" else (1, -2)
        for axis in range(padded.ndim - 1, 0, -1):
            layers = padded.swapaxes(0, axis)
            layers[0], layers[-1] = layers[low], layers[high]

    def fill_initial(self) -> None:
        for species in self.species:
            self.values(species)[...] = self.problem.initial(species, self.spans)
