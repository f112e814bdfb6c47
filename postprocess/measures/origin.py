"""Which uniform steady state a run starts from."""

import numpy as np

from mpird.arrays import Array
from mpird.equations.start import Start
from mpird.equations.steady import Kinetics
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.theory.states import uniform_states


def starting_state(run: Run, kinetics: Kinetics | None, state: Array | None) -> dict[str, float]:
    """The isolated steady state that the run starts from, if there is any. `state` is its `own_state`."""
    if kinetics is None or state is None:
        states = np.array([state.values for state in uniform_states(run.case) if state.isolated])
        if not states.size:
            return {}
        medians, scales = typical_values(run)
        state = states[(np.abs(medians[0] - states) / scales).max(axis=1).argmin()]
    elif not kinetics.is_isolated(state[None])[0]:
        return {}
    return dict(zip(run.case.names, map(float, state), strict=True))


def own_state(run: Run, kinetics: Kinetics) -> Array | None:
    """The steady state that the first frame is near or leads to, with that frame's conserved totals."""
    first = run.frames[0]
    cells = sparse_sample(first, run.case.names).reshape(kinetics.count, -1)
    cells = cells[:, np.isfinite(cells).all(axis=0)]
    if not cells.size:
        return None
    start = Start.of(kinetics, cells)
    if start.laws:
        means = [_mean(run, name) for name in run.case.names]
        start = Start.of(kinetics, cells, np.array(means))
    return start.steady_state()


def _mean(run: Run, name: str) -> float:
    first, sums = run.frames[0], np.zeros(2)
    for strip in views.strips(views.whole(run)):
        values, volumes = views.read(first[name], strip), views.volumes(run, name, strip, first.time)
        sums += np.nansum(values * volumes, dtype=float), np.sum(np.isfinite(values) * volumes)
    return float(sums[0] / sums[1])


def sparse_sample(frame: Frame, names: tuple[str, ...], side: int = 64) -> Array:
    """[species, ...]: about as many cells as a square of this side. Steps are odd, to see a checkerboard."""
    whole = views.whole(frame)
    sparse = whole.thinned([step | 1 for step in whole.steps(round(side ** (2 / len(whole))))])
    return np.array([views.read(frame[name], sparse) for name in names], dtype=float)


def typical_values(run: Run) -> tuple[Array, Array]:
    """Each species' median in a few frames, and its largest size, from a sparse sample of cells."""
    count, names = len(run.frames), run.case.names
    chosen = sorted({*range(min(count, 3)), *views.spread(count, 5)})
    values = np.array([sparse_sample(run.frames[at], names).reshape(len(names), -1) for at in chosen])
    inside = np.isfinite(values).all(axis=(0, 1))
    values = values[..., inside] if inside.any() else np.zeros((*values.shape[:2], 1))
    scales = np.abs(values).max(axis=(0, 2))
    return np.median(values, axis=2), np.where(scales > 0, scales, 1.0)
