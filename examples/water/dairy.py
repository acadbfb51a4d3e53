"""The dairy's plan for a week. It must turn each day's milk into cheese or powder."""

import cvxpy as cp

milk = [60, 62, 58, 61, 65, 55, 50]
water = cp.Variable(7, name="dairy_water")
cheese = cp.Variable(7, name="cheese", nonneg=True)
powder = cp.Variable(7, name="powder", nonneg=True)

profit = cp.sum(45 * cheese + 12 * powder) - 0.2 * cp.sum_squares(cheese)
rules = [water == 2.5 * cheese + 0.5 * powder, cheese + powder == milk]

problem = cp.Problem(cp.Maximize(profit), rules)
shared = [water]
