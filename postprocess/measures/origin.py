"""Which uniform steady state a run starts from."""

from collections.abc import Iterable

import numpy as np

from mpird.arrays import Array
from mpird.equations.start import Start
from mpird.equations.steady import Kinetics
from mpird.storage.reading import Run
from postprocess import views
from postprocess.theory.states import uniform_states


def starting_state(run: Run, kinetics: Kinetics | None, state: Array | None) -> dict[str, float]:
    """The isolated steady state that the run starts from, if there is any. `state` is its `own_state`."""
    if kinetics is None or state is None:
        states = np.array([state.values for state in uniform_states(run.case) if state.isolated])
        if not states.size:
            return {}
        medians, scales = typical_values(run)
        state = states[(np.abs(medians - states) / scales).max(axis=1).argmin()]
    elif not kinetics.is_isolated(state[None])[0]:
        return {}
    return dict(zip(run.case.names, map(float, state), strict=True))


def own_state(run: Run, kinetics: Kinetics) -> Array | None:
    """The steady state that the first frame is near or leads to, with that frame's conserved totals."""
    if not (cells := sparse_sample(run, [0])[0]).size:
        return None
    start = Start.of(kinetics, cells)
    if start.laws:
        start = Start.of(kinetics, cells, np.array([_mean(run, name) for name in run.case.names]))
    return start.steady_state()


def _mean(run: Run, name: str) -> float:
    first, sums = run.frames[0], np.zeros(2)
    for strip in views.strips(views.whole(run)):
        values, volumes = views.read(first[name], strip), views.volumes(run, name, strip, first.time)
        sums += np.nansum(values * volumes, dtype=float), np.sum(np.isfinite(values) * volumes)
    return float(sums[0] / sums[1])


def sparse_sample(run: Run, frames: Iterable[int], side: int = 64, *names: str) -> Array:
    """[frame, species, cell]: about a square of this side, less the cells that ever lack a species."""
    whole, names = views.whole(run), names or run.case.names
    # Steps are odd, to see a checkerboard.
    sparse = whole.thinned([step | 1 for step in whole.steps(round(side ** (2 / len(whole))))])
    rows = [[views.read(run.frames[at][name], sparse).ravel() for name in names] for at in frames]
    values = np.array(rows, float)
    return np.asarray(values[..., np.isfinite(values).all(axis=(0, 1))])


def typical_values(run: Run) -> tuple[Array, Array]:
    """Each species' median in the first frame, and its largest size in a few."""
    values = sparse_sample(run, sorted({*range(min(len(run.frames), 3)), *views.spread(len(run.frames), 5)}))
    scales = np.abs(values).max(axis=(0, 2), initial=0)
    return np.median(values[0], axis=1) if values.size else scales, np.where(scales > 0, scales, 1.0)
