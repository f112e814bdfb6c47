"""mpird through `Simulation.advance`, the loop of a real run: halos, walls and finiteness checks."""

import time
from statistics import median
from typing import Any

from harness.solvers.base import Base
from mpird.arrays import Array
from mpird.driver.simulation import Simulation
from mpird.loading import load_case


class Solver(Base):
    def set_up(self) -> None:
        self.simulation = Simulation(load_case(self.problem.case(), self.settings), self.comm)
        self.simulation.start()
        self.spans = self.simulation.block.spans
        self.quantum = self.simulation.plan.halo_depth
        self.halo_shares: list[float] = []

    def advance(self, steps: int) -> None:
        simulation = self.simulation
        started, before = time.perf_counter(), simulation.communication_seconds
        simulation.advance(simulation.case.time.end, steps)
        self.halo_shares.append((simulation.communication_seconds - before) / (time.perf_counter() - started))

    def values(self, species: int) -> Array:
        values: Array = self.simulation.values[species]
        return values

    def details(self) -> dict[str, Any]:
        """The halo's share is the median over the turns, each on the rank where it was largest."""
        simulation = self.simulation
        return {
            "layout": simulation.block.ranks,
            "halo_depth": simulation.plan.halo_depth,
            "tile_width": simulation.plan.tiling and simulation.plan.tiling.width,
            "halo_share": median(simulation.comm.combine(share, max) for share in self.halo_shares),
        }
