"""What a run will do on each rank, settled before anything is allocated."""

import math
import operator

import numpy as np

from mpird.case.model import Case
from mpird.discretisation.idle_walls import check_walls
from mpird.discretisation.spectral_bound import SpectralBound, known_findings
from mpird.driver.maps import map_bytes, with_maps
from mpird.equations.system import System
from mpird.errors import InputError
from mpird.expressions.far import far_leaves
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.ir.machine import host
from mpird.lattice.blocks import Block, can_transform, choose_ranks, pencils
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of
from mpird.steppers.base import Plan
from mpird.steppers.evaluation import reads_neighbours
from mpird.steppers.limits import fastest_decay
from mpird.steppers.step_limit import StepLimit
from mpird.steppers.watch import watch_copies

ADAPTIVE_LEVELS = {1: 32, 2: 32, 3: 6}
"""The most stages of an adaptive method between exchanges, by dimension: a halo costs far more in 3D."""


def plan_run(case: Case, comm: Communicator, ranks: int | None = None) -> Plan:
    """Collective. Refuses a layout or a dt that cannot work.

    With `ranks`, it is the plan of the last rank of a job of that size, whose block is among the largest.
    """
    size, rank = (ranks, ranks - 1) if ranks else (comm.size, comm.rank)
    method, wanted = method_of(case), case.tuning.ranks
    scheme = method.scheme(case)
    # Blocks of whole rows spare every transform one of its transposes.
    if not (scheme or wanted) and case.derived(System).has_modes and can_transform(case.grid, size):
        layout = pencils(case.grid.cells, size, 0)
        wanted = layout if all(map(operator.le, layout, case.grid.cells)) else None
    block = Block(case.grid.cells, choose_ranks(case.grid, size, wanted), rank)
    decays = check_run(case, comm, size)
    # A look that reads neighbours takes a copy of the state; and a fixed step may keep a sound one.
    varying, machine = case.derived(SpectralBound).varying, comm.broadcast(host())
    extra = reads_neighbours(varying) + (0 if method.adaptive else watch_copies(case))
    # The residuals, the matrix, and the solver's vectors.
    extra += bool(case.constrained) * 2 + math.ceil(17 * len(case.constrained) / len(case.species))
    # A far term's operand and a look at it; or those, its transform's arrays and its symbol.
    terms = far_leaves(each.rate for each in case.derived(System).equations)
    extra += math.ceil(sum(6 if each.value.kind == "convolve" else 2 for each in terms) / len(case.species))
    if scheme is None:
        return Plan(block, decays, None, _bytes(case, block, method.copies(case) + extra), machine)
    levels = max(4, case.tuning.halo_depth or ADAPTIVE_LEVELS[case.grid.dimensions] // max(scheme.reach))
    if scheme.is_staged:
        levels = 4  # Its passes are one level deep, so this is room only for a look's wider reach.
    padding = tuple(levels * each for each in scheme.reach) if method.adaptive else None
    tiling = choose_tiling(case, with_maps(case, scheme), block, machine, method.adaptive, padding)
    # Each look at the state has fields of its own.
    arrays = tiling.bytes(math.ceil(method.copies(case)), 2 + (not method.adaptive) + bool(varying))
    return Plan(block, decays, tiling, arrays + _bytes(case, block, extra), machine)


def check_run(case: Case, comm: Communicator, ranks: int) -> list[float]:
    """Collective. Refuses a dt, or a count of ranks, that cannot work. Returns the `Plan`'s decays."""
    choose_ranks(case.grid, ranks, case.tuning.ranks)
    check_walls(case)
    system = case.derived(System)
    own = Block(case.grid.cells, choose_ranks(case.grid, comm.size), comm.rank)
    decays = [fastest_decay(case, each, comm, own) for each in system.equations]
    if fault := case.derived(StepLimit).fault(known_findings(case, decays), 0.0):
        raise InputError(fault)
    check_layout(case, ranks)
    return decays


def check_layout(case: Case, ranks: int) -> None:
    spectral = case.grid.stencil.spectral
    if method_of(case).uses_transforms(case) and not can_transform(case.grid, ranks):
        key = 'grid.stencil: "spectral"' if spectral else f'time.method: "{case.time.method}"'
        raise InputError(
            f"{key} transforms whole lines of cells, and a lattice of one line cannot be shared "
            f"among {ranks} ranks that way. Run it on one rank, or leave the method and dt out, "
            'on the "5-point" stencil'
        )


def _bytes(case: Case, block: Block, copies: float) -> int:
    """The memory of this many copies of the state, those that the driver keeps, the mask and the maps."""
    time = case.time
    copies += (time.steady is not None) + (2 if time.until else bool(case.probes and not time.adaptive))
    cell = copies * len(case.species) * np.dtype(case.precision).itemsize + (case.grid.mask is not None)
    return math.ceil((cell + map_bytes(case)) * math.prod(block.shape))
