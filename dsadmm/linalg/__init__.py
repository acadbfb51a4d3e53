"""Linear algebra that knows nothing of losses or peers.

`design` holds a shard's rows as an operator, and `centred_view` does so without copying them.
`moments` and `sketch` sum up its columns in forms that merge across peers. `metric` holds the
positive definite matrices made from those sums, and `cholesky` factorises them.
"""
