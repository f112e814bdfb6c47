"""One steady state of a case, with waves in every direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.system import System, whole_system
from mpird.equations.waves import Coefficients, far_coefficients, wave_coefficients
from mpird.methods.waves import CONTINUUM, WaveMatrices
from postprocess.theory.dispersion import FEW_SPECIES, Dispersion, directions
from postprocess.theory.states import varying_medium


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A case with constant coefficients, close to a uniform steady state."""

    case: Case
    state: Array

    @cached_property
    def jacobian(self) -> Array:
        """NaN, unless the reactions are the same at every place and time."""
        kinetics = self.system.kinetics
        return kinetics(self.state[None])[1][0] if kinetics else np.full((len(self.state),) * 2, np.nan)

    @cached_property
    def system(self) -> System:
        return whole_system(self.case)

    @cached_property
    def coefficients(self) -> Coefficients:
        return wave_coefficients(self.system, self.state, self.jacobian)

    @cached_property
    def waves(self) -> WaveMatrices:
        return WaveMatrices(self.case, self.coefficients, far_coefficients(self.system, self.state))

    @property
    def smooth(self) -> bool:
        """Is there a dispersion relation?"""
        if varying_medium(self.case) or not self.system.kinetics:
            return False
        return bool(np.isfinite([*self.coefficients.values(), *self.waves.far.values()]).all())

    def along(self, direction: Array) -> Dispersion:
        """Waves with this unit vector (x, y, z)."""
        grid, waves = self.case.grid, self.waves

        def far(wavenumbers: Array | float) -> Array:
            return waves.far_part(np.multiply.outer(direction[: len(grid.cells)], wavenumbers), CONTINUUM)

        local = Dispersion.of(grid, self.coefficients, direction)
        return replace(local, far=far if waves.far else None, constrained=self.case.constrained)

    @cached_property
    def directed(self) -> bool:
        first, *others = (self.along(each) for each in directions(self.case.grid.dimensions, 37))
        waves = np.linspace(0, first.shortest / 2, 24)
        # A round kernel is only nearly so on the lattice.
        reaches = np.array([each.far(waves) if each.far else np.zeros(1) for each in (first, *others)])
        uneven = np.abs(reaches - reaches[0]).max() > 0.02 * np.abs(reaches).max()
        return bool(uneven) or not all(np.allclose(each.matrices, first.matrices, 1e-9, 0) for each in others)

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        """Directions, or one alone if all are the same; and the fastest growth in each."""
        dimensions = self.case.grid.dimensions if self.directed else 1
        step = 15 ** ((len(self.state) > FEW_SPECIES or bool(self.waves.far)) + (dimensions == 3))
        ways = directions(dimensions, min(step, 45))
        return ways, np.array([self.along(each).fastest[1] if self.directed else 0.0 for each in ways])

    @property
    def direction(self) -> Array:
        """Of the fastest wave vector. Ties go to the first."""
        ways, peaks = self._peaks
        return np.asarray(ways[np.argmax(peaks >= peaks.max() - 1e-9 * abs(peaks.max()))])

    @property
    def angle(self) -> float:
        """Of the fastest wave vector about the z axis, in degrees from x."""
        return float(round(np.degrees(np.arctan2(self.direction[1], self.direction[0]))))

    @cached_property
    def dispersion(self) -> Dispersion:
        """In the direction of fastest growth."""
        return self.along(self.direction)

    @property
    def stripe_direction(self) -> float | None:
        """In degrees from the x axis, if growth in a plane favours one. Stripes run across their vector."""
        peaks = self._peaks[1]
        favoured = self.case.grid.dimensions == 2 and np.ptp(peaks) > 1e-6 * abs(peaks.max())
        return (self.angle + 90) % 180 if favoured and self.dispersion.bands else None
