"""A site's part that is a CVXPY problem. Its f is the least cost given the shared variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.parts.cone_program import (
    FURTHER_TRIES,
    ConeProgram,
    Penalised,
    Solved,
    Verdict,
    solve_fixed,
    solve_tilted,
)
from dsadmm.parts.part import (
    MAXIMISES,
    MINIMISES,
    NO_OBJECTIVE,
    BadPart,
    Function,
    Interface,
    Point,
)

# The solver's errors are a fixed share of the variables' guessed sizes. A loose bound, such as
# x <= 1e9, makes those guesses far too large. So the program is solved again in smaller units
# whenever all the shared variables are below this share of their guessed sizes.
_FAR_SMALLER = 1e-4
_SMALLEST_UNIT = 1e-14  # as a share of the guessed size


class ConicPart:
    """Compiles the problem once, and keeps one solver for as long as the penalties hold."""

    def __init__(self, problem: Any, shared: Any) -> None:
        _check_problem(problem)
        self._shared = _named_variables(shared)
        self._variables = problem.variables()
        try:
            self._program = ConeProgram(problem, list(self._shared.values()))
        except Exception as error:
            raise BadPart("CVXPY can't compile its problem", repr(error)) from None
        # These guesses are sent to the other sites. Rounded to powers of two, they reveal less.
        sizes = _rounded(self._program.sizes)
        penalties = _rounded(self._program.cost_unit / self._program.sizes**2)
        has_cost = not problem.objective.expr.is_constant()
        self.interface = Interface(
            shapes={name: variable.shape for name, variable in self._shared.items()},
            functions=("f",),
            sizes=sizes,
            penalties=penalties if has_cost else None,
            sense=_sense_of(problem.objective),
        )
        self._penalised = Penalised(self._program, penalties)
        self._last = self._check_solvable()  # all the program's variables, as last solved for

    def prox(self, function: Function, z: Array, penalties: Array) -> Point:
        self._last = self._solve(z, penalties, has_cost=True)
        return Point(self._program.x_of(self._last), self._program.cost_of(self._last))

    def project(self, function: Function, z: Array, penalties: Array) -> Array:
        return self._program.x_of(self._solve(z, penalties, has_cost=False))

    def ray(self, direction: Array, penalties: Array) -> Point | None:
        rays = self._program.of_rays()
        nearest = Penalised(rays, penalties, has_cost=False).solve(direction)
        cheapest = Penalised(rays, penalties).solve(direction)
        if not (nearest.has_solution and cheapest.has_solution):
            return None
        return Point(rays.x_of(nearest.y), rays.cost_of(cheapest.y))

    def lowest(self, slope: Array) -> float | None:
        solved = solve_tilted(self._program, slope)
        return solved.bound + self._program.constant if solved.verdict is Verdict.SOLVED else None

    def value_at(self, x: Array) -> float | None:
        solved = solve_fixed(self._program, x)
        solved = self._refined(solved, x, lambda program: solve_fixed(program, x))
        if solved.verdict is not Verdict.SOLVED:
            return None
        self._last = solved.y
        return self._program.cost_of(solved.y)

    def own_variables(self) -> dict[str, Array]:
        self._program.assign(self._last)
        shared = {variable.id for variable in self._shared.values()}
        values = {name: variable.value for name, variable in self._shared.items()}
        seen = Counter(list(values))
        for variable in self._variables:
            if variable.id not in shared and variable.value is not None:
                name = variable.name()
                seen[name] += 1
                values[name if seen[name] == 1 else f"{name} ({seen[name]})"] = variable.value
        return {name: _dense(value) for name, value in values.items()}

    def close(self) -> None:
        """It holds nothing but memory."""

    def _solve(self, z: Array, penalties: Array, has_cost: bool) -> Array:
        """Take a prox or a projection, and return all of the program's scaled variables."""
        kept = self._penalised
        if kept.has_cost != has_cost or not np.array_equal(kept.penalties, penalties):
            self._penalised = Penalised(self._program, penalties, has_cost)
        solved = self._penalised.solve(z)

        def solve(program: ConeProgram) -> Solved:
            return Penalised(program, penalties, has_cost).solve(z)

        solved = self._refined(solved, z, solve)
        for options in FURTHER_TRIES:
            if not solved.has_solution:
                solved = Penalised(self._program, penalties, has_cost, options).solve(z)
        if not solved.has_solution:
            # If z is far beyond the guessed sizes, the solver may take the program for infeasible.
            factor = max(float(np.abs(z / self._program.sizes).max()), 1.0)
            solved = self._in_other_units(np.full(len(solved.y), factor), solve)
        if not (solved.has_solution and np.isfinite(solved.y).all()):
            raise BadPart("its solver has failed on a prox", f"Clarabel: {solved.verdict.name}")
        return solved.y

    def _refined(self, solved: Solved, x: Array, solve: Callable[[ConeProgram], Solved]) -> Solved:
        """Solve again in smaller units, if x and the solution are far below the guessed sizes."""
        if not solved.has_solution:
            return solved
        program = self._program
        share = max(np.abs(x / program.sizes).max(), np.abs(solved.y[program.shared]).max())
        if share >= _FAR_SMALLER:
            return solved
        factors = np.clip(np.abs(solved.y), max(share, _SMALLEST_UNIT), 1.0)
        again = self._in_other_units(factors, solve)
        return solved if again.verdict in (Verdict.FAILED, Verdict.UNBOUNDED) else again

    def _in_other_units(self, factors: Array, solve: Callable[[ConeProgram], Solved]) -> Solved:
        """Solve the resized program, and return the result in the units of the original one."""
        solved = solve(self._program.resized(factors))
        return replace(solved, y=solved.y * factors)

    def _check_solvable(self) -> Array:
        """Take one prox. If that has a solution, then so has every other."""
        solved = self._penalised.solve(0 * self._program.sizes)
        if solved.verdict is Verdict.INFEASIBLE:
            raise BadPart("its problem is infeasible on its own: no point meets its constraints")
        if solved.verdict is Verdict.UNBOUNDED:
            raise BadPart("its problem is unbounded, whatever the shared variables are")
        return solved.y


def _check_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise BadPart("`problem` must be a cvxpy.Problem", f"it is a {type(problem).__name__}")
    if problem.is_mixed_integer():
        raise BadPart("its problem has integer or boolean variables, and so is not convex")
    if not problem.is_dcp():
        faults = [each for each in (problem.objective, *problem.constraints) if not each.is_dcp()]
        raise BadPart("its problem is not convex by CVXPY's rules (DCP)", str(faults[0])[:1000])
    if unset := [each.name() for each in problem.parameters() if each.value is None]:
        raise BadPart("a parameter of its problem has no value", ", ".join(unset))


def _sense_of(objective: cp.Minimize | cp.Maximize) -> int:
    if objective.expr.is_constant() and not objective.value:
        return NO_OBJECTIVE
    return MAXIMISES if isinstance(objective, cp.Maximize) else MINIMISES


def _named_variables(shared: Any) -> dict[str, cp.Variable]:
    """Return the shared variables by name. `shared` is one, a list of them, or a dict by name."""
    if isinstance(shared, cp.Expression) or not isinstance(shared, Iterable):
        shared = [shared]
    variables = list(shared.values() if isinstance(shared, Mapping) else shared)
    if not variables or not all(isinstance(each, cp.Variable) for each in variables):
        raise BadPart("`shared` must list one or more whole cvxpy.Variable objects")
    if any(
        each.is_complex() or each.attributes["integer"] or each.attributes["boolean"]
        for each in variables
    ):
        raise BadPart("a shared variable must be real, and not complex, integer or boolean")
    if isinstance(shared, Mapping):
        return {str(name): variable for name, variable in shared.items()}
    if any(each.name() == f"{cp.settings.VAR_PREFIX}{each.id}" for each in variables):
        raise BadPart('each shared variable needs a name, as in cp.Variable(3, name="flow")')
    named = {each.name(): each for each in variables}
    if len(named) < len({each.id for each in variables}):
        raise BadPart("two of its shared variables have the same name")
    return named


def _rounded(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
