"""A job's life as the orchestrator sees it.

`planning` makes the job and its shards, `distribution` hands them out, `watching` follows the job,
`record` writes what came of it, and `resumption` revises it. `backends` joins those steps for the
simulator and for real peers. The peers are a `fleet` of `client`s, found through an `inventory`,
by `discovery`, or started as a local `cluster`.

`findings` makes the analyst's part of the record. Under `--inference` it takes the table of
coefficients from `estimates`, and the test of each whole term from `wald`.
"""
