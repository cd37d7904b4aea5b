"""Special functions for kernels, which cannot call scipy. All give NaN for NaN."""

import math

from rtclassify.native.compiler import inlined, subroutine

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)
PRECISION = 1e-15
MAX_TERMS = 100_000
TINY = 1e-300


@inlined
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * ROOT_HALF)


@subroutine
def normal_log_survival(z: float) -> float:
    if z < 0:
        return math.log1p(-normal_cdf(z))
    if z < 35:
        return math.log(normal_cdf(-z))
    r = 1 / (z * z)
    return -0.5 * z * z - math.log(z) - LOG_ROOT_TWO_PI + math.log1p(r * (-1 + r * (3 + r * (-15 + 105 * r))))


@subroutine
def normal_quantile(p: float) -> float:
    """Within about -8.2 and 8.2, the range that a probability near 1 can express."""
    if math.isnan(p):
        return p
    tail = max(min(p, 1 - p), 1e-16)
    z = math.sqrt(-2 * math.log(2 * tail))
    for _ in range(6):  # Newton's method on the log of the tail, which is concave, from above
        beyond = normal_cdf(-z)
        z += math.log(beyond / tail) * beyond * math.exp(0.5 * z * z + LOG_ROOT_TWO_PI)
    return -z if p < 0.5 else z


@inlined
def lentz(numerator: float, denominator: float, upper: float, lower: float) -> tuple[float, float]:
    """One more level of a continued fraction; the fraction's value changes by the results' product."""
    upper, lower = denominator + numerator / upper, denominator + numerator * lower
    return (upper if abs(upper) > TINY else TINY), 1 / (lower if abs(lower) > TINY else TINY)


@subroutine
def gamma_log_survival(shape: float, x: float) -> float:
    """The log of the regularised upper incomplete gamma function."""
    if not x > 0:
        return x if math.isnan(x) else 0.0
    log_front = shape * math.log(x) - x - math.lgamma(shape)
    if x < shape + 1:
        term = series = 1 / shape
        for n in range(1, MAX_TERMS):
            term *= x / (shape + n)
            series += term
            if term < series * PRECISION:
                break
        return math.log1p(-min(series * math.exp(log_front), 1 - 1e-16))
    upper, lower = 1 / TINY, 1 / (x + 1 - shape)
    fraction = lower
    for n in range(1, MAX_TERMS):
        upper, lower = lentz(n * (shape - n), x + 2 * n + 1 - shape, upper, lower)
        fraction *= upper * lower
        if not abs(upper * lower - 1) > PRECISION:
            break
    return log_front + math.log(fraction)


@subroutine
def incomplete_beta(a: float, b: float, x: float, one_less_x: float) -> float:
    flipped = x > (a + 1) / (a + b + 2)
    if flipped:
        a, b, x, one_less_x = b, a, one_less_x, x
    upper, lower, fraction = 1 / TINY, 1.0, 1.0
    for n in range(1, MAX_TERMS):
        m = n // 2
        numerator = (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) * x / ((a + n - 1) * (a + n))
        upper, lower = lentz(numerator, 1.0, upper, lower)
        fraction *= upper * lower
        if math.isnan(x) or abs(upper * lower - 1) < PRECISION:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    value = math.exp(a * math.log(x) + b * math.log(one_less_x) - log_beta) * fraction / a
    return 1 - value if flipped else value


@subroutine
def log_scaled_bessel(x: float) -> float:
    """log(I0(x)) - x"""
    small = x < 30
    term = series = 1.0
    for k in range(1, 200):
        term *= (x / (2 * k)) ** 2 if small else (2 * k - 1) ** 2 / (8 * k * x)
        series += term
        if term < series * 1e-17:
            break
    return math.log(series) - (x if small else 0.5 * math.log(2 * math.pi * x))
