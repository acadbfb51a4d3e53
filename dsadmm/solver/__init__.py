"""A fit, as each peer and the root of the spanning tree see it."""
