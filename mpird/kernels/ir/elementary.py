"""exp, log and their kin on float64 vectors, good to a few units in the last place.

LLVM would call the C library one lane at a time. These stay in vectors, and give the same bits at any width.
"""

import math
import sys
from collections.abc import Sequence

from mpird.kernels.ir.values import DOUBLE, INTEGER, WORD, Value

# Adding this rounds to an integer, and leaves that integer in the low bits.
ROUNDER = 1.5 * 2.0**52
# Each constant as a sum of floats, for more bits than one holds.
LOG_TWO = (0.6931471805599453, 2.3190468138462996e-17)
HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
COMMON_LOG_TWO = (0.3010299956639812, -2.8037281277851704e-18)
# exp(x²) erfc(x) for x from 1 to 6, in powers of (x - 3) / (x + 3): its interpolant at 15 Chebyshev points.
SCALED_ERFC = (
    0.17900115118138996,
    -0.32623356004303716,
    0.24560380171233195,
    -0.15011593650078744,
    0.07166583719774874,
    -0.024392499318273194,
    0.004269136347508256,
    0.0007077464443901538,
    -0.0005970623517093284,
    4.525472635483354e-05,
    6.406182073530546e-05,
    -1.284889451252353e-05,
    -8.008021319412685e-06,
    2.023603179641757e-06,
    1.2801900862962662e-06,
)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.call("fma", x, coefficient)
    return total


def _reduce(x: Value, period: Sequence[float]) -> tuple[Value, Value]:
    """(n, r) with x = n period + r, where n is whole and r is at most half a period."""
    count = x.call("fma", 1 / period[0], ROUNDER) - ROUNDER
    for part in period:
        x = count.call("fma", -part, x)
    return count, x


def _two_to_the(count: Value) -> Value:
    return ((count + (ROUNDER + 1023)).bits_as(INTEGER) << 52).bits_as(DOUBLE)


def _small_exp_minus_one(x: Value) -> Value:
    """By Estrin's scheme, since a rate with many exponentials would wait on Horner's long chains."""
    terms, power = [x.like(1 / math.factorial(n)) for n in range(2, 14)], x
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [high.call("fma", power, low) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        power = power * power
    return (x * x).call("fma", terms[0], x)


def _scaled_exp(x: Value, doublings: int) -> Value:
    """exp(x) 2^doublings, for a few doublings or halvings."""
    count, rest = _reduce(x.at_least(-750.0).at_most(720.0), LOG_TWO)
    count = count + doublings if doublings else count
    # In two factors, since 2^n alone may be out of range where the product is not.
    half = (count * 0.5).call("floor")
    return (_small_exp_minus_one(rest) + 1) * _two_to_the(half) * _two_to_the(count - half)


def exp(x: Value) -> Value:
    return _scaled_exp(x, 0)


def sinh(x: Value) -> Value:
    size = x.call("fabs")
    half = _scaled_exp(size, -1)
    # Near 0 the two exponentials would cancel.
    series = size * _polynomial(size * size, [1 / math.factorial(n) for n in range(1, 21, 2)])
    return (half - x.like(0.25) / half).unless(size < 1, series).call("copysign", x)


def cosh(x: Value) -> Value:
    half = _scaled_exp(x.call("fabs"), -1)
    return half + x.like(0.25) / half


def sech(x: Value) -> Value:
    return x.like(1) / cosh(x)


def tanh(x: Value) -> Value:
    count, rest = _reduce(x.call("fabs").at_most(20.0) * 2, LOG_TWO)
    scale = _two_to_the(count)
    growth = scale.call("fma", _small_exp_minus_one(rest), scale - 1)
    return (growth / (growth + 2)).call("copysign", x)


def _logarithm(x: Value, of_e: float, of_two: Sequence[float]) -> Value:
    """In the base in which e and 2 have these logarithms."""
    # x = 2^n m with m in [sqrt(1/2), sqrt(2)), and log m = 2 artanh((m - 1) / (m + 1)).
    root_half, one = 0x3FE6A09E667F3BCD, 0x3FF0000000000000
    bits = x.bits_as(INTEGER) + (one - root_half)
    count = (bits >> 52).to(WORD).to(DOUBLE) - 1023
    mantissa = ((bits & (2**52 - 1)) + root_half).bits_as(DOUBLE)
    ratio = (mantissa - 1) / (mantissa + 1)
    result = ratio * _polynomial(ratio * ratio, [of_e * 2 / n for n in range(1, 23, 2)])
    for part in reversed(of_two):
        result = count.call("fma", part, result)
    result = x.unless(x < math.inf, result)
    return result.unless(x < sys.float_info.min, -math.inf).unless(x < 0, math.nan)


def log(x: Value) -> Value:
    return _logarithm(x, 1.0, LOG_TWO)


def log2(x: Value) -> Value:
    return _logarithm(x, math.log2(math.e), [1.0])


def log10(x: Value) -> Value:
    return _logarithm(x, math.log10(math.e), COMMON_LOG_TWO)


def _sine_and_cosine(x: Value) -> tuple[Value, Value]:
    # Beyond this, neighbouring floats are a good part of a turn apart.
    count, rest = _reduce(x.unless(x.call("fabs") > 2.0**50, math.nan), HALF_PI)
    square = rest * rest
    sine = rest * _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(9)])
    cosine = _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(10)])
    quarters = (count + ROUNDER).bits_as(INTEGER)
    odd, opposite = (quarters & 1).differs(0), (quarters & 2).differs(0)
    sine, cosine = sine.unless(odd, cosine), cosine.unless(odd, -sine)
    return sine.unless(opposite, -sine), cosine.unless(opposite, -cosine)


def sin(x: Value) -> Value:
    return _sine_and_cosine(x)[0]


def cos(x: Value) -> Value:
    return _sine_and_cosine(x)[1]


def tan(x: Value) -> Value:
    sine, cosine = _sine_and_cosine(x)
    return sine / cosine


def _first_quadrant_angle(up: Value, across: Value) -> Value:
    """Of a point with no negative coordinate, by reflection and rotation to within π/8 of the axis."""
    steep = up > across
    slope = up.unless(steep, across) / across.unless(steep, up)
    # In place of inf / inf and 0 / 0.
    slope = slope.unless(up.equals(across), slope.like(1).unless(up.equals(0), 0.0))
    turned = slope > math.sqrt(2) - 1
    slope = slope.unless(turned, (slope - 1) / (slope + 1))
    square = slope * slope
    series = _polynomial(square, [(-1) ** n / (2 * n + 1) for n in range(1, 21)])
    angle = (slope * square).call("fma", series, slope)
    angle = angle.unless(turned, angle + HALF_PI[1] / 2 + HALF_PI[0] / 2)
    return angle.unless(steep, -angle + HALF_PI[1] + HALF_PI[0])


def atan2(y: Value, x: Value) -> Value:
    angle = _first_quadrant_angle(y.call("fabs"), x.call("fabs"))
    behind = x.bits_as(INTEGER) < 0
    return angle.unless(behind, -angle + 2 * HALF_PI[1] + 2 * HALF_PI[0]).call("copysign", y)


def atan(x: Value) -> Value:
    return atan2(x, x.like(1))


def _other_leg(x: Value) -> Value:
    """sqrt(1 - x²), without cancellation near 1."""
    return (-x).call("fma", x, 1).call("sqrt")


def asin(x: Value) -> Value:
    return atan2(x, _other_leg(x))


def acos(x: Value) -> Value:
    return atan2(_other_leg(x), x)


def erf(x: Value) -> Value:
    size = x.call("fabs").at_most(6.0)
    square = size * size
    taylor = [2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in range(18)]
    tail = exp(-square) * _polynomial((size - 3) / (size + 3), SCALED_ERFC)
    return (-tail + 1).unless(size < 1, size * _polynomial(square, taylor)).call("copysign", x)


def hypot(x: Value, y: Value) -> Value:
    x, y = x.call("fabs"), y.call("fabs")
    # A power of two keeps the squares in range, and hypot(3, 4) exact.
    larger = x.at_least(y)
    scale = x.like(1).unless(larger > 2.0**400, 2.0**-600).unless(larger < 2.0**-400, 2.0**600)
    across, up = x * scale, y * scale
    length = (across * across + up * up).call("sqrt") / scale
    return length.unless((x >= math.inf) | (y >= math.inf), math.inf)


def mod(x: Value, period: Value) -> Value:
    """With the period's sign. NaN from 2^53 periods on, where neighbouring floats are a period apart."""
    count = (x / period).call("floor")
    rest = (-count).call("fma", period, x).unless(count.equals(0), x)
    # The quotient may have been rounded up to a whole number.
    overshot = ((rest < 0) & (period > 0)) | ((rest > 0) & (period < 0))
    rest = rest.unless(overshot, rest + period).call("copysign", period)
    return rest.unless(count.call("fabs") >= 2.0**53, math.nan)


def power(base: Value, exponent: Value) -> Value:
    """Its error grows with |exponent log base|. Small whole exponents never get here."""
    size = base.call("fabs")
    result = exp(exponent * log(size)).unless(size.equals(1) | exponent.equals(0), 1.0)
    half = exponent * 0.5
    signed = result.unless(half.call("floor").differs(half), result.call("copysign", base))
    fractional = exponent.call("floor").differs(exponent)
    return signed.unless(fractional, result.unless((base < 0) & (size < math.inf), math.nan))
