"""Every form that the solver `wpccn` takes, for the planted models. A new form joins by one line.

A form is a function of operands. Its parameters' names say where each operand lies:
x, y and z are of either sign, p, q and r are not negative, s and t are positive, n is negative,
and b is a binary. Values are of the order of 1.
"""

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import wpccn
from wpccn.models import link_bits

_NETWORK = wpccn.generate(1, 0, seed=0)

# These may be bounded from above, or added to an objective that is minimised.
CONVEX = {
    "linear": lambda x, y: 2 * x - 3 * y,
    "square": lambda x: x**2,
    "square as a product": lambda x, y: (x - y) * (x - y),
    "fourth power": lambda x: x**4,
    "cube": lambda p: p**3,
    "cube of a negative": lambda n: -((n - 1) ** 3),
    "fractional power": lambda p: p**1.5,
    "power of a convex term": lambda x: (pyo.exp(x) + 1) ** 3,
    "reciprocal": lambda t: 1 / t,
    "reciprocal of a negative": lambda n: -1 / n,
    "reciprocal of a root": lambda t: 1 / pyo.sqrt(t),
    "inverse square": lambda t: t**-2,
    "root": lambda p: -pyo.sqrt(p),
    "cube root": lambda p: -(p ** (1 / 3)),
    "logarithm": lambda t: -pyo.log(t),
    "logarithm of a sum": lambda p, q: -pyo.log10(1 + p + 2 * q),
    "exponential": lambda x: pyo.exp(x),
    "power of 2": lambda x, y: 2 ** (x - y),
    "exponential of a reciprocal": lambda t: pyo.exp(1 / t),
    "absolute value": lambda x, y: abs(x - y),
    "norm": lambda x, y: pyo.sqrt(x**2 + y**2),
    "norm with a constant": lambda x: (x**2 + 1) ** 0.5,
    "square over a line": lambda x, t: x**2 / t,
    "squares over a line": lambda x, y, t: (x**2 + y**2 + 1) / t,
    "geometric mean": lambda p, q: -pyo.sqrt(p * q),
    "greatest": lambda x, y: MaxExpression([x, 2 * y, x**2]),
    "least": lambda x, p: -MinExpression([x, pyo.sqrt(p)]),
    "binary times a variable": lambda b, x: b * x,
    "binary times a convex term": lambda b, x: (1 - b) * x**2,
    "binary times a concave term": lambda b, t: -b * pyo.log(t),
    "binary over a variable": lambda b, t: b / t,
    "load": lambda t, p: -t * pyo.log(1 + 3 * p / t),
    "load in one fraction": lambda t, p: -t * pyo.log((t + 3 * p) / t),
    "load upside down": lambda t, p: t * pyo.log(t / (t + p)),
    "load upside down, reordered": lambda t, p: pyo.log(t / (0.3 * p + t)) * t,
    "link_bits": lambda p, q: -1e-6 * link_bits(_NETWORK, 1e-4, p, 1e-2 * q),
    "energy": lambda t, p: t * (2 ** (p / t) - 1),
    "energy of given bits": lambda t: t * (2 ** (1 / t) - 1),
    "energy by exp": lambda t, p: t * pyo.exp(p / t),
    "energy multiplied out": lambda t, p, q: 3 * t * 2 ** (p / (2 * t) + q / (2 * t)) - 3 * t,
}

# These may only be bounded from above by a constant.
QUASICONVEX = {
    "ratio": lambda x, t: x / t,
    "ratio over a negative": lambda x, n: x / n,
    "negated reciprocal": lambda t: -1 / t,
    "ratio of curves": lambda p, x: -pyo.sqrt(p) / pyo.exp(x),
    "product": lambda p, q: -(p * q),
    "rotated cone": lambda x, p, q: x**2 - p * q,
    "squared cone": lambda x, y, p: x**2 + y**2 - p**2,
}

FORMS = CONVEX | QUASICONVEX
