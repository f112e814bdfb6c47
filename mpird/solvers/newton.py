"""Newton's method on many small, dense systems at once."""

from collections.abc import Callable

import numpy as np

from mpird.arrays import Array

LARGEST = 1e15
"""An iterate past this is running away to a root at infinity."""
Equations = Callable[[Array], tuple[Array, Array]]
"""From points [point, column] to residuals [point, unknown] and Jacobians. Further columns are parameters."""


@np.errstate(all="ignore")
def newton(
    equations: Equations, starts: Array, stay_positive: Array | bool = False, iterations: int = 80
) -> Array:
    """Where the iteration from each start comes to rest, or is after so many `iterations`."""
    points, active = np.array(starts, dtype=float), np.arange(len(starts))
    floors = np.where(np.broadcast_to(stay_positive, len(points)), 0.1, np.nan)[:, None]
    for _ in range(iterations):
        steps = newton_steps(*equations(points[active]))
        old = points[active, : steps.shape[1]]
        points[active, : steps.shape[1]] = new = np.fmax(old + steps, floors[active] * old)
        moving = (np.abs(new - old) > 1e-14 * np.abs(new)) & (np.abs(new) > 1e-40)
        active = active[moving.any(axis=1) & (np.abs(new) < LARGEST).all(axis=1)]
        if not active.size:
            break
    return points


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
