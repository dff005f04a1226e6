"""A bracketed root finder. Importing scipy.optimize for this would triple the time of a FORM run."""

from collections.abc import Callable


def find_root(function: Callable[[float], float], a: float, b: float, tolerance: float = 0.0) -> float:
    """A point between a and b where the function changes sign, by Chandrupatla's method.

    The function must have opposite signs at a and b. Infinite values are fine.
    """
    fa, fb = function(a), function(b)
    if fa == 0 or fb == 0:
        return a if fa == 0 else b
    fraction = 0.5
    for _ in range(200):
        x = a + fraction * (b - a)
        fx = function(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        best = a if abs(fa) < abs(fb) else b
        least = 4e-16 * abs(best) + tolerance
        if fa == 0 or abs(b - a) <= 2 * least:
            break
        fraction = 0.5
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
            fraction = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        margin = least / abs(b - a)
        fraction = min(max(fraction, margin), 1 - margin)
    return best
