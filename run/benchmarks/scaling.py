"""Strong and weak scaling of Gray-Scott on 1, 2, 4, ... of this job's ranks. Needs only mpird itself.

    sbatch --nodes=8 --exclusive --ntasks-per-node=64 --time=20 \\
        --wrap 'srun python run/benchmarks/scaling.py --fewest 64'

It writes scaling.json and scaling.png in the output folder.
"""

import argparse
import json
import math
from pathlib import Path
from statistics import median
from typing import Any

from harness.problems import Problem
from harness.solvers.with_mpird import Solver
from harness.timing import slowest

from mpird.driver.planning import plan_run
from mpird.driver.resources import check_memory
from mpird.errors import MpirdError
from mpird.lattice.communicator import Communicator, wait_for_all
from mpird.lattice.launcher import Ending, start_world
from mpird.loading import load_case

SIDES = {2: (16384, 2048), 3: (768, 192)}
"""By dimension: of the strong lattice, and of each weak block."""


def rank_counts(fewest: int, most: int) -> list[int]:
    return sorted({fewest * 2**power for power in range((most // fewest).bit_length())} | {most})


def weak_problem(side: int, ranks: int, dimensions: int) -> Problem:
    """As near to a square or a cube as whole blocks of this side allow."""
    counts = []
    for left in range(dimensions, 0, -1):
        counts.append(max(each for each in range(1, ranks + 1) if ranks % each == 0 and each**left <= ranks))
        ranks //= counts[-1]
    return Problem(tuple(side * count for count in counts))


def measure(problem: Problem, comm: Communicator, seconds: float) -> dict[str, Any]:
    case = load_case(problem.case())
    check_memory(case, comm, plan_run(case, comm).bytes)
    solver = Solver(problem, comm)
    solver.advance(solver.quantum)
    steps = solver.quantum * math.ceil(seconds / slowest(comm, solver.advance, solver.quantum))
    rates = [problem.size * steps / slowest(comm, solver.advance, steps) / 1e6 for _ in range(5)]
    details = solver.details()
    solver.simulation.close()
    return {"ranks": comm.size, "cells": problem.cells, "rate": median(rates), "rates": rates, **details}


def on_first_ranks(world: Communicator, ranks: int, problem: Problem, seconds: float) -> dict[str, Any]:
    """The others sleep meanwhile, and get an empty result."""
    if world.mpi is None:
        return measure(problem, world, seconds)
    part: Any = world.mpi.Split(int(world.rank < ranks), world.rank)
    with world.together():
        try:
            point = measure(problem, Communicator(part), seconds) if world.rank < ranks else {}
        except MpirdError:
            wait_for_all(world)
            raise
        wait_for_all(world)
    part.Free()
    return point


def main(world: Communicator) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dimensions", type=int, default=2, choices=SIDES, help="(2)")
    parser.add_argument("--strong", type=int, metavar="SIDE", help="of the lattice (16384, or 768 in 3D)")
    parser.add_argument("--weak", type=int, metavar="SIDE", help="of each rank's block (2048, or 192 in 3D)")
    parser.add_argument(
        "--fewest", type=int, default=1, metavar="RANKS", help="to start from, say one node's (1)"
    )
    parser.add_argument("--seconds", type=float, default=1.0, help="for each of five timings of a point (1)")
    parser.add_argument("--out", type=Path, default=Path("output/scaling"), help="(output/scaling)")
    arguments = parser.parse_args()
    if not 1 <= arguments.fewest <= world.size:
        parser.error(f"--fewest must be between 1 and this job's {world.size} ranks")
    dimensions, power = arguments.dimensions, "²³"[arguments.dimensions - 2]
    strong, weak = arguments.strong or SIDES[dimensions][0], arguments.weak or SIDES[dimensions][1]
    curves: dict[str, list[dict[str, Any]]] = {}
    for ranks in rank_counts(arguments.fewest, world.size):
        problems = {
            f"strong: {strong}{power} in all": Problem((strong,) * dimensions),
            f"weak: {weak}{power} on each rank": weak_problem(weak, ranks, dimensions),
        }
        for label, problem in problems.items():
            point = on_first_ranks(world, ranks, problem, arguments.seconds)
            if world.rank == 0:
                points = curves.setdefault(label, [])
                points.append(point)
                point["efficiency"] = point["rate"] / ranks / (points[0]["rate"] / points[0]["ranks"])
                print(
                    f"{label}, ranks {ranks}: {point['rate']:,.0f} million cell updates a second, "
                    f"efficiency {point['efficiency']:.0%}, halo {point['halo_share']:.0%} of the time",
                    flush=True,
                )
        if world.rank == 0:
            save(curves, arguments.out)


def save(curves: dict[str, list[dict[str, Any]]], out: Path) -> None:
    """After every rank count, so that a job that runs out of time still leaves a result."""
    from harness.plots import draw_scaling  # One rank alone need load matplotlib.

    out.mkdir(parents=True, exist_ok=True)
    (out / "scaling.json").write_text(json.dumps(curves, indent=1) + "\n")
    draw_scaling(curves, out / "scaling.png")


if __name__ == "__main__":
    try:
        comm = start_world()
    except MpirdError as error:
        raise SystemExit(f"scaling: {error}") from None
    ending = Ending(comm)
    try:
        main(comm)
    except MpirdError as error:
        raise SystemExit(f"scaling: {error}" if comm.rank == 0 else error.exit_status) from None
    except Exception as error:
        ending.abort(error)
