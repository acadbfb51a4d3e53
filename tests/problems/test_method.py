"""The sum of the sites' problems has CVXPY's optimum, and a problem that has none is named."""

import runpy

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from pylops import MatrixMult

from dsadmm import DataWarning, solve
from tests.conftest import mostly_slow
from tests.problems.drawn import drawn_parts, pooled

GRAPHS = ("complete", "ring")


def x_of(*shape, **attributes):
    return cp.Variable(shape, name="x", **attributes)


def site(cost, *rules, sense=cp.Minimize):
    """Return a site that shares those of its variables that are called x or y."""
    problem = cp.Problem(sense(cost), list(rules))
    return problem, [each for each in problem.variables() if each.name() in ("x", "y")]


@pytest.mark.parametrize("seed", mostly_slow(range(300), 18))
def test_a_random_program_has_the_pooled_optimum(seed):
    parts = drawn_parts(seed)

    found = solve(parts, topology=GRAPHS[seed % 2], max_rounds=3000)

    optimum, values = pooled(parts)
    assert found.status == "converged"
    assert found.objective == pytest.approx(optimum, rel=2e-4)
    bound = found.record["lower_bound"]
    assert bound is None or bound <= optimum + 1e-7 * abs(optimum)
    if seed % 3 == 2:  # these costs are strictly convex
        for name, value in values.items():
            assert found.variables[name] == pytest.approx(
                value, rel=0.02, abs=0.01 * abs(value).max()
            )


@pytest.mark.parametrize("fault", ["infeasible", "unbounded"])
@pytest.mark.parametrize("seed", mostly_slow(range(100), 4))
def test_a_random_program_with_no_optimum_is_named(seed, fault):
    found = solve(drawn_parts(seed, fault), topology=GRAPHS[seed % 2], max_rounds=3000)

    assert (found.status, found.objective, found.variables) == (fault, None, {})


def covariance_fit(seed):
    X = x_of(3, 3, PSD=True)
    sample = np.random.default_rng(seed).normal(size=(3, 3))
    return site(cp.norm(X - sample, "fro") + cp.trace(X) / 10)


def log_utility(seed):
    x = x_of(3, nonneg=True)
    return site(cp.log(x[seed]) * (1 + seed), cp.sum(x) <= 600, sense=cp.Maximize)


def matrix_by_rows(seed):
    X = x_of(2, 3)
    return site(cp.sum(cp.huber(X - np.arange(6).reshape(2, 3) * seed)), X[0, 1] <= 0.5)


def large_constant(seed):
    x = x_of(2)
    return site(1e9 + cp.sum_squares(x - [seed, seed**2]))


def far_from_zero(seed):
    x = x_of(2)
    return site(cp.sum_squares(x - 1e4 - [seed, seed**2]))


def huge_bound(seed):
    x = x_of()
    return site(-x, x <= 1e8 * (seed + 1), x >= -1, x >= seed - 3, x <= np.inf)


def only_one_has_a_cost(seed):
    x = x_of(3)
    return site(cp.sum(x) if seed == 0 else 0, cp.norm(x - np.eye(3)[seed]) <= 1)


def no_conflict(seed):
    x, own = x_of(2), cp.Variable()
    return site(cp.square(own - 3) + 1, own >= x[0], cp.abs(x) <= 1 + seed)


@pytest.mark.parametrize(
    "part",
    [
        covariance_fit,
        log_utility,
        matrix_by_rows,
        large_constant,
        far_from_zero,
        huge_bound,
        only_one_has_a_cost,
        no_conflict,
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_other_kinds_of_problem(part, count):
    parts = [part(seed) for seed in range(count)]

    found = solve(parts)

    problems = [problem for problem, _ in parts]
    ties = [shared[0] == parts[0][1][0] for _, shared in parts[1:]]
    whole = sum(problems[1:], cp.Problem(problems[0].objective, problems[0].constraints + ties))
    whole.solve(cp.CLARABEL)
    assert found.status == "converged"
    assert found.objective == pytest.approx(whole.value, rel=2e-4, abs=1e-6)
    if part is not no_conflict and count > 1:
        assert found.variables["x"] == pytest.approx(parts[0][1][0].value, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("bound", [1e6, 1e12, 1e20])
def test_a_bound_that_stands_for_infinity_does_not_spoil_the_others(bound):
    x, y = (x_of(3, bounds=[0, np.array([bound, bound, 5])]) for _ in range(2))
    buyer = site(x[0] + 2 * x[1] - x[2], x[0] + x[1] >= 10)
    seller = site(y[0] + y[2] / 2, y[0] <= 2 * y[1])

    found = solve([buyer, seller])

    assert found.objective == pytest.approx(17.5, rel=1e-4)


def test_a_zero_optimum_and_a_bare_feasible_point_are_reached():
    def exact(row):
        x = x_of(2)
        return site(cp.square(np.array(row) @ (x - [2, -1])))

    def slab(row):
        x = x_of(2)
        return site(0, cp.abs(np.array(row) @ (x - [2, -1])) <= 0.01)

    for part in (exact, slab):
        found = solve([part(row) for row in ([1, 1], [1, -2], [3, 1])], max_rounds=1000)

        assert found.status == "converged"
        assert found.variables["x"] == pytest.approx([2, -1], abs=0.02)


@pytest.mark.parametrize("bound", [1e9, 1e12])
def test_a_very_loose_bound_leaves_the_optimum_as_it_is(bound):
    x, y = x_of(2, bounds=[0, bound]), x_of(2, bounds=[0, bound])
    parts = [site(x[0] + 2 * x[1], cp.sum(x) >= 10), site(y[0], y[0] <= 2 * y[1])]

    found = solve(parts, topology="ring")

    assert found.status == "converged"
    assert found.objective == pytest.approx(20, rel=2e-4)


def test_a_prox_far_beyond_the_guessed_sizes_is_solved():
    x, y = x_of(2), x_of(2)
    balls = [site(x[1] + 1, cp.norm(x) <= 1), site(0, cp.norm(y - np.array([2.001, 0])) <= 1)]
    x, y = x_of(), x_of()
    arbitrage = [site(100 * x + 1000, x >= 1), site(-101 * y, y >= 0)]
    x, y = x_of(), x_of()
    distant = [site(-x, x >= 1), site(cp.square(y) / 1e12)]

    assert solve(balls, topology="ring").status == "infeasible"
    assert solve(arbitrage, topology="ring").status == "unbounded"
    assert solve(distant, topology="ring").objective == pytest.approx(-2.5e11, rel=2e-4)


@pytest.mark.parametrize("weight", [1e-6, 1e-9])
def test_light_absolute_values_are_least_at_the_median(weight):
    centres = np.random.default_rng(0).normal(size=(3, 4)) + 5
    parts = [{"shape": 4, "f": pyproximal.L1(weight, g=centre)} for centre in centres]

    found = solve(parts, topology="ring", max_rounds=2500)

    assert found.status == "converged"
    assert found.variables["x"] == pytest.approx(np.median(centres, axis=0), rel=1e-3)


@pytest.mark.parametrize("weight", [1e9, 1e14])
def test_a_heavy_prox_object_is_not_taken_for_a_constraint(weight):
    parts = [
        {"shape": 2, "f": pyproximal.L2(b=np.array(centre), sigma=weight)}
        for centre in ([1.0, 2.0], [3.0, -2.0])
    ]

    found = solve(parts, max_rounds=1000)

    assert found.status == "converged"
    assert found.objective == pytest.approx(5 * weight, rel=2e-4)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_prox_objects_solve_a_lasso_with_its_zeros(scale):
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(60, 12)) * scale, np.eye(12)[:3].sum(axis=0) / scale
    b = A @ truth + rng.normal(size=60) / 10
    parts = [
        {
            "shape": 12,
            "f": pyproximal.L2(MatrixMult(A[i::3]), b[i::3], densesolver="numpy"),
            "g": pyproximal.L1(2 * scale),
        }
        for i in range(3)
    ]

    found = solve(parts, topology="ring", max_rounds=1000)

    x = cp.Variable(12)
    optimum = cp.Problem(
        cp.Minimize(cp.sum_squares(A / scale @ x - b) / 2 + 6 * cp.norm1(x))
    ).solve()
    assert found.status == "converged" and not found.certified
    assert found.objective == pytest.approx(optimum, rel=2e-4)
    assert np.count_nonzero(found.variables["x"]) == 3


def test_prox_objects_and_cvxpy_share_a_variable():
    x = x_of(2)
    box = {"shape": (2,), "g": pyproximal.Box(0, 1)}

    found = solve([site(cp.sum_squares(x - [3, 0.5])), box])

    assert found.variables["x"] == pytest.approx([1, 0.5], abs=1e-3)
    assert found.objective == pytest.approx(4, rel=2e-4)


class Linear:
    def __call__(self, x):
        return x.sum()

    def prox(self, z, step):
        return z - step


def test_other_problems_with_no_optimum_are_named():
    boxes = [{"shape": 2, "f": Linear(), "g": pyproximal.Box(low, low + 1)} for low in (0, 2)]
    x, y = x_of(2), x_of(2)
    balls = [site(x[0], cp.norm(x) <= 1), site(y[1], cp.norm(y - 1.5) <= 1)]
    x, y = x_of(), x_of()
    greedy = [site(cp.log(x), sense=cp.Maximize), site(cp.sqrt(y), sense=cp.Maximize)]

    assert solve(boxes).status == solve(balls).status == "infeasible"
    assert solve([{"shape": 2, "f": Linear()}] * 2).status == solve(greedy).status == "unbounded"


def test_a_bound_from_the_sites_own_solvers_certifies_a_maximum():
    def market(price):
        x = x_of(2)
        return site(price @ x - cp.sum_squares(x), x >= 0, x <= 5, sense=cp.Maximize)

    found = solve([market(np.array([4.0, 30])), market(np.array([8.0, -2]))])

    assert found.certified and found.record["lower_bound"] is None
    assert found.objective <= 108 + 1e-7 <= found.record["upper_bound"] + 2e-7
    assert found.record["upper_bound"] - found.objective <= 1e-4 * 108


def test_each_site_has_its_own_variables_at_the_solution():
    def plant(need):
        x, bought = x_of(), cp.Variable(name="bought", nonneg=True)
        return site(cp.square(x) + 10 * bought, x + bought >= need)

    found = solve({"north": plant(1), "south": plant(4)})

    assert list(found.variables) == ["x"]
    assert found.sites["north"] == pytest.approx({"x": 2.5, "bought": 0}, abs=1e-3)
    assert found.sites["south"] == pytest.approx({"x": 2.5, "bought": 1.5}, abs=1e-3)


def test_a_name_that_only_one_site_shares_is_warned_of():
    x, y = x_of(), cp.Variable(name="y")

    with pytest.warns(DataWarning, match="only peer peer-1 shares 'y'"):
        solve([site(cp.square(x)), site(cp.square(x - y) + cp.square(y - 1))])


@pytest.mark.parametrize("graph", mostly_slow(GRAPHS, 1))
@pytest.mark.parametrize("fault", [None, "infeasible"])
@pytest.mark.filterwarnings("ignore::dsadmm.DataWarning")
def test_a_job_never_runs_past_its_round_limit(graph, fault):
    parts = drawn_parts(2 if graph == "complete" else 4, fault)
    needed = solve(parts, topology=graph).rounds

    for limit in [*range(20, 24), *range(needed - 8, needed)]:
        found = solve(parts, topology=graph, max_rounds=limit)

        assert found.rounds <= limit
        assert found.status in ("max-rounds", fault or "converged")


@pytest.fixture(scope="module")
def cases(shared_data):
    return runpy.run_path(str(shared_data / "problems/cases.py"))


def with_loads_moved(cases, name, seed):
    """Return a grid's areas, after each load has moved by about 2%."""
    names = cases["dispatch"].__globals__
    read = names["matpower"]

    def moved(grid):
        buses, *others = read(grid)
        buses[:, 2] *= 1 + 0.02 * np.random.default_rng(seed).normal(size=len(buses))
        return [buses, *others]

    names["matpower"] = moved
    try:
        return cases["CASES"][name]()
    finally:
        names["matpower"] = read


@pytest.mark.parametrize("name", ["rts96", "ieee118"])
@pytest.mark.parametrize("draws", mostly_slow([1, 12], 1))
def test_a_warm_start_halves_the_rounds_after_the_loads_move(cases, name, draws):
    """Some draws leave the multipliers a long way to go, so one in ten may gain less."""
    before = solve(cases["CASES"][name]())
    ratios = []

    for seed in range(draws):
        areas = with_loads_moved(cases, name, seed)
        fresh, warm = solve(areas), solve(areas, warm=before)
        assert warm.objective == pytest.approx(pooled(areas)[0], rel=2e-4)
        ratios.append(warm.rounds / fresh.rounds)

    assert np.quantile(ratios, 0.9) <= 0.5 and max(ratios) < 1


@pytest.mark.parametrize("change", ["variables", "peers", "graph"])
def test_a_warm_start_is_dropped_if_the_job_has_changed(change):
    def sites(count, width):
        return [site(cp.sum_squares(x_of(width) - centre)) for centre in range(count)]

    before = solve(sites(4, 2))
    count = 3 if change == "peers" else 4

    with pytest.warns(DataWarning, match="started afresh"):
        found = solve(
            sites(count, 3 if change == "variables" else 2),
            warm=before,
            topology="ring" if change == "graph" else None,
        )

    assert found.variables["x"] == pytest.approx((count - 1) / 2, rel=1e-3)
