"""The waterworks' plan for a week. It supplies the three plants from a river and a reservoir."""

import cvxpy as cp

river = [420, 400, 370, 330, 300, 280, 270]  # the forecast of what it may take on each day
supplies = [cp.Variable(7, name=f"{plant}_water") for plant in ("brewery", "dairy", "mill")]
pumped = cp.Variable(7, name="pumped", nonneg=True)
reservoir = 50 + cp.cumsum(pumped - sum(supplies))

profit = -0.002 * cp.sum_squares(pumped)
rules = [pumped <= river, reservoir >= 0, reservoir <= 120, reservoir[-1] >= 50]

problem = cp.Problem(cp.Maximize(profit), rules)
shared = supplies
