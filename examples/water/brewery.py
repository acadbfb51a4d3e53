"""The brewery's plan for a week. The other sites know only its variable `brewery_water`."""

import cvxpy as cp

orders = [20, 20, 25, 30, 45, 50, 10]  # the most that it can sell on each day
water = cp.Variable(7, name="brewery_water")
brewed = cp.Variable(7, name="brewed", nonneg=True)
sold = cp.Variable(7, name="sold", nonneg=True)
stock = cp.cumsum(brewed - sold)

profit = 90 * cp.sum(sold) - 0.6 * cp.sum_squares(brewed) - 2 * cp.sum(stock)
rules = [water == 4 * brewed, sold <= orders, stock >= 0, stock <= 40]

problem = cp.Problem(cp.Maximize(profit), rules)
shared = [water]
