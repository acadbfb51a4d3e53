"""A CVXPY problem compiled to a cone program, and the variants of it that Clarabel solves."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from dsadmm.linalg.arrays import Array, Indices
from dsadmm.parts.scales import scales_of

# Clarabel's settings, for a first try and for further ones. ADMM compares nearby proxes, so they
# must be more exact than a solver's usual 1e-8. If the solver stalls, shorter steps usually help.
_EXACT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
FURTHER_TRIES: tuple[dict[str, Any], ...] = (
    {**_EXACT, "max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.7},
)


class Verdict(Enum):
    """How a solve has ended."""

    SOLVED = auto()
    ROUGHLY_SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


_VERDICTS = {
    "Solved": Verdict.SOLVED,
    "AlmostSolved": Verdict.ROUGHLY_SOLVED,
    "PrimalInfeasible": Verdict.INFEASIBLE,
    "AlmostPrimalInfeasible": Verdict.INFEASIBLE,
    "DualInfeasible": Verdict.UNBOUNDED,
    "AlmostDualInfeasible": Verdict.UNBOUNDED,
}


@dataclass(frozen=True)
class Solved:
    """The result of one solve. `y` and `bound` mean something only if it has a solution."""

    verdict: Verdict
    y: Array  # all of the program's variables, in its scaled units
    bound: float  # the dual objective, in the units of the cost and without its constant

    @property
    def has_solution(self) -> bool:
        return self.verdict in (Verdict.SOLVED, Verdict.ROUGHLY_SOLVED)


class ConeProgram:
    """min ½yᵀPy + qᵀy with b − Ay in a cone, in units in which its numbers are near 1."""

    def __init__(self, problem: cp.Problem, shared: Sequence[cp.Variable]) -> None:
        # CVXPY replaces a variable that has attributes such as `nonneg`, so the shared variables
        # are found through a plain copy.
        flat = cp.hstack([cp.vec(variable, order="C") for variable in shared])
        plain = cp.Variable(flat.size)
        is_gain = isinstance(problem.objective, cp.Maximize)
        cost = -problem.objective.expr if is_gain else problem.objective.expr
        self._problem = cp.Problem(cp.Minimize(cost), [*problem.constraints, plain == flat])
        data, self._chain, self._inverse = self._problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts={}
        )
        start = data[cp.settings.PARAM_PROB].var_id_to_col[plain.id]
        self.shared = slice(start, start + plain.size)  # where they stand in y

        # A bound such as x <= inf is no constraint, so its row becomes 0 <= 1.
        is_limit = data["b"] != np.inf
        dims = data["dims"]
        groups = _row_groups(dims)
        q, A, b = data["c"], sparse.csr_array(data["A"]), data["b"]
        A, b = sparse.diags_array(is_limit * 1.0) @ A, np.where(is_limit, b, 1.0)
        P = sparse.csr_array(data["P"] if "P" in data else (len(q), len(q)))
        if not all(np.isfinite(each).all() for each in (P.data, q, A.data, b)):
            raise ValueError("the problem's data holds NaN or infinity")
        inequalities = slice(dims.zero, dims.zero + dims.nonneg)
        scales = scales_of(P.tocoo(), q, A.tocoo(), b, groups, inequalities)
        columns = sparse.diags_array(scales.variables)
        self.sizes = scales.variables[self.shared]  # the user's x is y[shared] times these
        self.cost_unit = scales.cost
        self.P = sparse.csr_array(columns @ P @ columns / scales.cost)
        self.q = q * scales.variables / scales.cost
        self.A = sparse.csc_array(sparse.diags_array(1 / scales.rows) @ A @ columns)
        self.b = b / scales.rows
        self.cones = dims_to_solver_cones(dims)
        self._all_sizes = scales.variables
        self._row_groups = groups
        # CVXPY keeps the cost's constant term apart, and adds it when it maps a result back.
        self.constant = float(self._chain.invert(self._result(0 * q), self._inverse).opt_val)

    def of_rays(self) -> ConeProgram:
        """Return the program of the directions in which one can go for ever, at a finite rate."""
        rays = copy.copy(self)
        curved = self.P[np.diff(self.P.indptr) > 0]
        rays.A = sparse.csc_array(sparse.vstack([self.A, curved]))
        rays.b = np.zeros(rays.A.shape[0])
        rays.cones = [*self.cones, clarabel.ZeroConeT(curved.shape[0])]
        rays.P, rays.constant = sparse.csr_array(self.P.shape), 0.0
        return rays

    def resized(self, factors: Array) -> ConeProgram:
        """Return the same program, with each variable's unit multiplied by its factor.

        The result's y times `factors` is this program's y. Each constraint, and the cost, is then
        divided by its largest number.
        """
        columns = sparse.diags_array(factors)
        A, P, q = self.A @ columns, columns @ self.P @ columns, self.q * factors
        in_row = np.maximum(abs(A).max(axis=1).toarray().ravel(), np.abs(self.b))
        in_group = np.zeros(len(in_row))
        np.maximum.at(in_group, self._row_groups, in_row)
        rows = np.where(in_group > 0, in_group, 1.0)[self._row_groups]
        cost = float(max(abs(P).max(), np.abs(q).max()))
        if cost == 0:  # the only cost will be a penalty on the shared variables
            cost = float(factors[self.shared].max()) ** 2

        resized = copy.copy(self)
        resized.A, resized.b = sparse.csc_array(sparse.diags_array(1 / rows) @ A), self.b / rows
        resized.P, resized.q = sparse.csr_array(P / cost), q / cost
        resized.cost_unit = self.cost_unit * cost
        resized._all_sizes = self._all_sizes * factors
        resized.sizes = resized._all_sizes[self.shared]
        return resized

    def x_of(self, y: Array) -> Array:
        """Return the shared variables, in the user's units."""
        return y[self.shared] * self.sizes

    def cost_of(self, y: Array) -> float:
        return float(y @ (self.P @ y / 2 + self.q)) * self.cost_unit + self.constant

    def assign(self, y: Array) -> None:
        """Give the variables of the user's CVXPY problem their values at y."""
        self._problem.unpack(self._chain.invert(self._result(y), self._inverse))

    def _result(self, y: Array) -> Any:
        """Return y in the form in which CVXPY expects Clarabel's result."""
        x = y * self._all_sizes
        return SimpleNamespace(
            status="Solved", x=x, z=None, obj_val=0.0, solve_time=0, iterations=0
        )


class Penalised:
    """Solves the program plus ½ Σ penalties·(x − z)² for one z after another, in one solver.

    Without `has_cost` the program's own cost is left out, and so z is projected on its constraints.
    """

    def __init__(
        self,
        program: ConeProgram,
        penalties: Array,
        has_cost: bool = True,
        options: dict[str, Any] = _EXACT,
    ) -> None:
        self.penalties = penalties
        self.has_cost = has_cost
        self._program = program
        diagonal = np.zeros(len(program.q))
        diagonal[program.shared] = penalties * program.sizes**2 / program.cost_unit
        if has_cost:
            P, q = program.P + sparse.diags_array(diagonal), program.q
        else:
            P, q = sparse.diags_array(diagonal / diagonal.max()), 0 * program.q
        self._shared_columns = sparse.csr_array(program.A[:, program.shared])
        self._solver = _solver(P, q, program.A, program.b, program.cones, options)

    def solve(self, z: Array) -> Solved:
        # The solver works on x − z, so only its right side changes. Written out, the penalty would
        # add a large constant to the cost, and the solver's relative tolerance would lose digits.
        program = self._program
        centre = z / program.sizes
        self._solver.update(b=program.b - self._shared_columns @ centre)
        solved = _solved(self._solver, program)
        solved.y[program.shared] += centre
        return solved


def solve_tilted(program: ConeProgram, slope: Array) -> Solved:
    """Minimise the program's cost less slope·x."""
    q = program.q.copy()
    q[program.shared] -= slope * program.sizes / program.cost_unit
    return _solved(_solver(program.P, q, program.A, program.b, program.cones), program)


def solve_fixed(program: ConeProgram, x: Array) -> Solved:
    """Minimise the program's cost with the shared variables held at x."""
    selection = sparse.eye_array(len(program.q), format="csr")[program.shared]
    A = sparse.vstack([program.A, selection])
    b = np.append(program.b, x / program.sizes)
    cones = [*program.cones, clarabel.ZeroConeT(len(x))]
    return _solved(_solver(program.P, program.q, A, b, cones), program)


def _solver(
    P: Any, q: Array, A: Any, b: Array, cones: list[Any], options: dict[str, Any] = _EXACT
) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    for name, value in options.items():
        setattr(settings, name, value)
    # Either of these would change the program's shape, and then it could not be updated in place.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    upper = sparse.csc_matrix(sparse.triu(P))
    return clarabel.DefaultSolver(upper, q, sparse.csc_matrix(A), b, cones, settings)


def _solved(solver: Any, program: ConeProgram) -> Solved:
    result = solver.solve()
    verdict = _VERDICTS.get(str(result.status), Verdict.FAILED)
    return Solved(verdict, np.array(result.x), result.obj_val_dual * program.cost_unit)


def _row_groups(dims: Any) -> Indices:
    """Number each row by its cone. An equality or an inequality is a cone of its own."""
    lengths = [1] * (dims.zero + dims.nonneg) + list(dims.soc)
    lengths += [side * (side + 1) // 2 for side in dims.psd]
    lengths += [3] * (dims.exp + len(dims.p3d))
    lengths += [len(powers) + 1 for powers in getattr(dims, "pnd", ())]
    return np.repeat(np.arange(len(lengths)), lengths)
