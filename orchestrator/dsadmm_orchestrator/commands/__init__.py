"""One module for each `dsadmm` command."""
