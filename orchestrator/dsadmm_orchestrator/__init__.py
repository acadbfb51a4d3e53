"""The `dsadmm` command, and the Python API that the `dsadmm` package exports."""
