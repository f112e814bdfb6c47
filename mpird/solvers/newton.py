"""Newton's method, with pseudo-transient continuation (Kelley and Keyes, 1998), from many starts at once.

The iteration is the same for any system. Its linear algebra is `dense_steps` for many small systems, and
`sparse_steps.SparseSteps` for one large one.
"""

from collections.abc import Callable

import numpy as np

from mpird.arrays import Array

STRIDE = 0.1
"""The share of its size by which a relaxing state should change in one step."""
Equations = Callable[[Array], tuple[Array, Array]]
"""From points [point, column] to residuals [point, unknown] and Jacobians. Further columns are parameters."""
Steps = Callable[[Array, Array], tuple[Array, Array]]
"""From points, and shifts as shares of their fastest rates, to (shift - J)^-1 F and the unknowns' sizes."""


@np.errstate(all="ignore")
def newton(
    steps_at: Steps, starts: Array, iterations: int = 80, relax: bool = False, floor: Array | float = np.nan
) -> Array:
    """Where the iteration from each start comes to rest, or is after so many `iterations`.

    With `relax` the shift starts large, so that the steps are implicit Euler's and follow the dynamics.
    No positive unknown falls below the share `floor` of itself in one step.
    """
    points, active = np.array(starts, dtype=float), np.arange(len(starts))
    shifts, floors = np.full(len(points), float(relax)), np.broadcast_to(floor, len(points))[:, None]
    for _ in range(iterations):
        steps, sizes = steps_at(points[active], shifts[active])
        if relax:
            # Long steps, so long as each changes the state by little.
            strides = np.max(np.abs(steps) / sizes, axis=1, initial=0, where=steps != 0)
            shifts[active] *= np.clip(strides / STRIDE, 0.1, 4)
            steps = steps * np.minimum(1, 2 * STRIDE / strides)[:, None]
        old = points[active, : steps.shape[1]]
        new = np.fmax(old + steps, np.where(old > 0, floors[active] * old, np.nan))
        points[active, : steps.shape[1]] = new
        active = active[((np.abs(new - old) > 1e-14 * np.abs(new)) & (np.abs(new) > 1e-40)).any(axis=1)]
        if not active.size:
            break
    return points


def dense_steps(equations: Equations, scales: Array | float = 0.0) -> Steps:
    """`scales` are the least sizes of the unknowns."""

    def steps_at(points: Array, shifts: Array) -> tuple[Array, Array]:
        rates, jacobians = equations(points)
        sizes = np.maximum(np.abs(points[:, : rates.shape[1]]), scales)
        if shifts.any():
            values = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))
            fastest = np.maximum(np.abs(values), np.abs(rates) / sizes).max(axis=1)
            # A longer step than growth allows would run against the flow.
            shifts = np.maximum(shifts * fastest, 2 * values.real.max(axis=1))
            jacobians = jacobians - shifts[:, None, None] * np.eye(rates.shape[1])
        return newton_steps(rates, jacobians), sizes

    return steps_at


def unit_rows(matrices: Array) -> tuple[Array, Array]:
    sizes = np.abs(matrices).max(axis=-1, keepdims=True)
    sizes[sizes == 0] = 1
    return matrices / sizes, sizes


def newton_steps(rates: Array, jacobians: Array) -> Array:
    """Least-squares steps where the Jacobian is singular, and none where it is not finite."""
    matrices, sizes = unit_rows(jacobians)
    targets = -rates[..., None] / sizes
    usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(targets).all(axis=(1, 2))
    matrices[~usable] = 0
    determinants = np.abs(np.linalg.det(matrices))
    regular = determinants > 1e-13
    # With many species, a well-conditioned matrix can have a tiny determinant.
    unsure = ~regular & (determinants > 0)
    regular[unsure] = np.abs(np.linalg.inv(matrices[unsure])).max(axis=(1, 2)) < 1e10
    singular = usable & ~regular
    steps = np.zeros_like(targets)
    steps[regular] = np.linalg.solve(matrices[regular], targets[regular])
    if singular.any():
        steps[singular] = np.linalg.pinv(matrices[singular], 1e-15) @ targets[singular]
    return steps[..., 0]
