"""Seeded linear, quadratic and cone programs, spread over sites, with variables of any scale."""

import cvxpy as cp
import numpy as np

KINDS = ("linear", "quadratic", "cone")


def drawn_parts(seed, fault=None):
    """Return each site's (problem, shared variables). `fault` is "infeasible" or "unbounded"."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 3]
    sites = int(rng.integers(2, 7))
    widths = rng.integers(1, 5, size=rng.integers(1, 4))
    is_by_entry = rng.random() < 0.5
    units = [10 ** rng.uniform(-3, 3, size=width if is_by_entry else 1) for width in widths]
    feasible = [rng.normal(size=width) for width in widths]
    money = 10 ** rng.uniform(-2, 4)
    has_box = rng.random() < 0.5
    # The first two sites name every variable, and each other site names some.
    named = rng.random((sites, len(widths))) < 0.6
    named[:2] = True
    named[np.arange(sites), rng.integers(len(widths), size=sites)] = True
    # Slopes that add up to zero. With them a site alone may be unbounded, though the whole is not.
    tilts = [rng.normal(size=(sites, width)) * named[:, [k]] for k, width in enumerate(widths)]
    for tilt in tilts:
        tilt[0] -= tilt.sum(axis=0)

    parts = []
    for site in range(sites):
        own = np.flatnonzero(named[site])
        shared = [cp.Variable(widths[k], name=f"x{k}") for k in own]
        private = cp.Variable(int(rng.integers(1, 6)), name="own")
        scaled = [cp.multiply(1 / units[k], x) for k, x in zip(own, shared, strict=True)]
        w = cp.hstack([*scaled, private / 10 ** rng.uniform(-3, 3)])
        inside = np.concatenate([*(feasible[k] for k in own), rng.normal(size=private.size)])
        A = rng.normal(size=(int(rng.integers(2, 2 * w.size + 2)), w.size))
        rules = [A @ w <= A @ inside + rng.uniform(0.1, 1, len(A))]
        tilt = np.concatenate([*(tilts[k][site] for k in own), np.zeros(private.size)])
        cost = (tilt - rng.uniform(0, 1, len(A)) @ A) @ w
        if rng.random() < 0.3:
            row = rng.normal(size=w.size)
            rules.append(row @ w == row @ inside)
        if has_box:
            rules.append(cp.abs(w) <= 10)
        B = rng.normal(size=(int(rng.integers(1, w.size + 1)), w.size))
        if kind == "quadratic":
            cost += cp.sum_squares(B @ w - rng.normal(size=len(B)))
        if kind == "cone":
            centre = B @ inside + rng.normal(size=len(B))
            rules.append(cp.norm(B @ w - centre) <= np.linalg.norm(B @ inside - centre) + 0.5)
            cost += cp.norm(w - rng.normal(size=w.size))
        if fault is not None and site < 2:
            odd = cp.Variable(2, name="odd")
            shared.append(odd)
            level = cp.sum(odd) / units[0][0] + cp.sum(scaled[0]) * (fault == "infeasible")
            if fault == "infeasible":
                rules.append(level >= 1 if site else level <= 1 - 10 ** rng.uniform(-2, 0))
            else:
                rules.append(odd >= 0)
                cost += level * (1 if site else -1.5)
        parts.append((cp.Problem(cp.Minimize(money * cost), rules), shared))
    return parts


def pooled(parts):
    """Return the optimum of the whole problem, by CVXPY, with each shared variable's value."""
    first, ties = {}, []
    for _, shared in parts:
        for variable in shared:
            if first.setdefault(variable.name(), variable) is not variable:
                ties.append(first[variable.name()] == variable)
    whole = sum((problem for problem, _ in parts), cp.Problem(cp.Minimize(0), ties))
    whole.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return whole.value, {name: variable.value for name, variable in first.items()}
