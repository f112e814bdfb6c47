"""What is said before and after a run."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mpird.case.model import Case
from mpird.driver.loop import Loop
from mpird.driver.parameters import check_events
from mpird.driver.planning import plan_run
from mpird.driver.progress import byte_size, counted, duration
from mpird.driver.resources import disk_use, disk_warning, node_memory
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of
from mpird.methods.controlled import ADAPTIVE, IMPLICIT
from mpird.steppers.base import Plan
from mpird.storage.writers import writer_for


def opening_line(case: Case, plan: Plan) -> str:
    steps, ranks = "" if case.time.adaptive else f" with dt = {case.time.dt:g}", math.prod(plan.block.ranks)
    return (
        f"{case.name}: {', '.join(case.names)} on {_by(case.grid.cells, case)} cells, "
        f"{case.time.method}{steps} to t = {case.time.end:g}, on {counted(ranks, 'rank')}"
        + f" ({_by(plan.block.ranks, case)})"
        * (ranks > 1 and case.grid.dimensions > 1)
    )


def closing_lines(loop: Loop, steps: int, set_up: float, stop: str) -> str:
    """Collective."""
    simulation, comm, clock = loop.simulation, loop.simulation.comm, loop.simulation.clock
    parts = {
        "compute": loop.seconds["steps"] - simulation.communication_seconds,
        "halo": simulation.communication_seconds,
        "I/O": loop.seconds["frame"] + loop.seconds["checkpoint"],
    }
    set_up, stepping = comm.maxima([set_up, loop.seconds["steps"]])
    spans = [f"{name} {_span(comm, seconds)}" for name, seconds in parts.items()]
    ending = f"Stopped by {stop}" if stop else "Reached a steady state" if simulation.steady else "Finished"
    ending = "Met time.until" if simulation.steady and simulation.measures.met else ending
    lines = [f"{ending} at t = {clock.time:.10g}, step {clock.step:,}."]
    if steps:
        rate = steps * math.prod(simulation.case.grid.cells) / stepping / 1e6
        spread = " (least to most over the ranks)" if comm.size > 1 else ""
        lines += [
            f"  set-up {duration(set_up)}; then {counted(steps, 'step')} in {duration(stepping)}: "
            f"{rate:{',.0f' if rate >= 100 else '.3g'}} million cell updates a second",
            f"  {', '.join(spans)}{spread}",
        ]
    if used := simulation.stepper.steps_by_integrator(clock):
        lines.append("  steps by method: " + ", ".join(f"{name} {count:,}" for name, count in used.items()))
    return "\n".join(lines)


def dry_run_lines(case: Case, comm: Communicator, folder: Path) -> str:
    """Collective."""
    # A login node can size a large job.
    plan = plan_run(case, comm, math.prod(case.tuning.ranks or [1]) if comm.size == 1 else None)
    check_events(replace(case, tuning=replace(case.tuning, ranks=None)), comm)
    memory, use = comm.combine(plan.bytes, max), disk_use(case)
    block = _by(map(len, replace(plan.block, rank=(ranks := math.prod(plan.block.ranks)) - 1).spans), case)
    lines = [
        f"{opening_line(case, plan)}; blocks of up to {block} cells; halo depth {plan.halo_depth}",
        f"memory  {byte_size(memory)} of arrays on each rank, at most; "
        f"this node has {byte_size(node_memory())} available",
        *_while_implicit(case, plan),
        f"disk    {byte_size(use.total)} in {folder}, at most: {use.parts}",
        f"writer  {writer_for(ranks).name}",
    ]
    if warning := disk_warning(folder, use.total):
        lines.append(f"warning: {warning}")
    return "\n".join(lines)


def _while_implicit(case: Case, plan: Plan) -> list[str]:
    method = method_of(case)
    if method is not ADAPTIVE or IMPLICIT.integrator not in ADAPTIVE.integrators(case):
        return []
    copies = IMPLICIT.copies(case)
    memory = byte_size(math.ceil(plan.bytes * max(1, copies / method.copies(case))))
    return [f"        about {memory} ({copies:.0f} copies of the state) if it turns to implicit steps"]


def _span(comm: Communicator, seconds: float) -> str:
    """Collective. From the least to the most over the ranks."""
    low, high = (duration(abs(each)) for each in comm.maxima([-seconds, seconds]))
    return high if low == high else f"{low} to {high}"


def _by(counts: Iterable[int], case: Case) -> str:
    return " x ".join([*map(str, counts)][: case.grid.dimensions])
