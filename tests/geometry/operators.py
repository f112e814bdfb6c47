"""A case's discrete operator by the NumPy back end, which compiles nothing: its spectrum and steady state."""

import numpy as np
from scipy.sparse.linalg import eigs, spsolve

import mpird
from mpird.discretisation.geometry import cell_volume, occupied
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import in_cell


def one_species(grid, end=1.0, **species):
    form = {} if "rate" in species else {"diffusion": 1}
    return {"grid": grid, "species": {"u": {"initial": 1, **form, **species}}, "time": {"end": end}}


class Discrete:
    """Over the unknowns: each species in turn, in the cells that it occupies."""

    def __init__(self, document):
        self.case = case = mpird.load_case(document)
        self._rates = rates = LatticeRates(case, quiet_rates(case))

        def gathered(tree_of):
            return rates.vector(sample(case, [tree_of(each) for each in case.species], *rates.cells))

        self._whole = gathered(lambda each: in_cell(case, each.initial.expression))
        self._kept = gathered(lambda each: occupied(case, each)) != 0
        self.start = self._whole[self._kept]
        self.volumes = gathered(lambda each: cell_volume(case, each))[self._kept]

    def _filled(self, state):
        whole = np.zeros_like(self._whole)
        whole[self._kept] = state
        return whole

    def rate(self, state):
        return self._rates(self._filled(state))[self._kept]

    def jacobian(self, state):
        return self._rates.jacobian(self._filled(state))[self._kept][:, self._kept].tocsc()

    def spectrum(self):
        return np.linalg.eigvals(self.jacobian(self.start).toarray())

    def decays(self, count):
        """The slowest, in order."""
        start = np.random.default_rng(0).random(len(self.start))
        return np.sort(-eigs(self.jacobian(self.start), count, sigma=0.5, v0=start)[0].real)

    def steady_error(self):
        """How far the lattice's steady state lies from the start, which is the continuum's."""
        state = self.start
        for _ in range(3):
            state = state - spsolve(self.jacobian(state), self.rate(state))
        return np.abs(state - self.start).max()

    def leak(self):
        """The rate at which the total changes from a rough state, as a share of what moves."""
        change = self.volumes * self.rate(1 + np.random.default_rng(1).random(len(self.start)))
        return abs(change.sum()) / np.abs(change).sum()


def order_of(error, coarse, fine):
    return np.log(abs(error(coarse) / error(fine))) / np.log(fine / coarse)
