"""The paper mill's plan for a week. It can recycle some of its water, at a cost."""

import cvxpy as cp

water = cp.Variable(7, name="mill_water", nonneg=True)
paper = cp.Variable(7, name="paper", nonneg=True)
recycled = cp.Variable(7, name="recycled", nonneg=True)

profit = 120 * cp.sum(paper) - 0.05 * cp.sum_squares(recycled)
rules = [water + recycled == 10 * paper, paper <= 30, cp.abs(cp.diff(paper)) <= 3]

problem = cp.Problem(cp.Maximize(profit), rules)
shared = [water]
