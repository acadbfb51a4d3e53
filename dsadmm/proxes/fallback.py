"""Slow and sure solvers, for a prox on which the quick one has given up.

Each is an accelerated proximal gradient method, which needs no factorisation of the rows and no
line search. Its steps are bounded, so its answer may be inexact. That can cost the job rounds, but
not its proof: a certificate is made from duals that are checked.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import TOLERANCE, norm

Map = Callable[[Array], Array]

_STEPS = 3000


def smooth_prox(
    design: Design, slopes: Map, smoothness: float, metric: Metric, z: Array, x: Array
) -> Array:
    """For a loss whose `slopes` at the predictions change by at most `smoothness` times them."""
    c = smoothness * _largest_eigenvalue(metric.kernel_operator(design), design.rows)

    def step(x: Array) -> Array:
        return (c * x + z - metric.solve(design.transposed_times(slopes(design.times(x))))) / (
            c + 1
        )

    return _accelerated(step, x, np.sqrt(metric.whole_diagonal))


def elastic_net_prox(l1: Array, ridge: Array, metric: Metric, z: Array, x: Array) -> Array:
    roots = np.sqrt(metric.whole_diagonal)
    above = roots**2 * _largest_eigenvalue(lambda v: metric.times(v / roots) / roots, len(z))

    def step(x: Array) -> Array:
        force = above * x + metric.times(z - x)
        return (force - np.clip(force, -l1, l1)) / (above + ridge)

    return _accelerated(step, x, roots)


def _accelerated(step: Map, x: Array, scales: Array) -> Array:
    """Nesterov's momentum, dropped whenever it points uphill."""
    ahead, age = x, 0
    for _ in range(_STEPS):
        last, x = x, step(ahead)
        if norm(scales * (x - ahead)) <= TOLERANCE * norm(scales * x):
            break
        age = 0 if (scales * (ahead - x)) @ (scales * (x - last)) > 0 else age + 1
        ahead = x + age / (age + 3) * (x - last)
    return x


def _largest_eigenvalue(times: Map, size: int) -> float:
    """By the power method, with a margin."""
    v = np.random.default_rng(0).standard_normal(size)
    for _ in range(40):
        v = times(v / (norm(v) or 1.0))
    return 1.1 * norm(v) or 1.0
