"""The strong-stability-preserving method of four stages and third order (Kraaijevanger, 1991), as a pair.

Each stage is an Euler step of half the length, so it keeps a field positive where those do. For the
same four rates as Bogacki and Shampine's pair it has half the error, and is stable over twice the time.
"""

from mpird.discretisation.runge_kutta import ButcherTableau
from mpird.methods.bogacki_shampine import EmbeddedMethod

TABLEAU = ButcherTableau(
    a=((), (0.5,), (0.5, 0.5), (1 / 6, 1 / 6, 1 / 6)),
    b=(1 / 6, 1 / 6, 1 / 6, 0.5),
    stability_interval=5.149,
    error=(-1 / 12, -1 / 12, -1 / 12, 0.25),
    positivity=2.0,
    error_weight=0.25,
)
METHOD = EmbeddedMethod("ssprk43", 3, TABLEAU)
