"""The experiments of the DS-ADMM paper. The results are in docs/internals/comparison.md."""
