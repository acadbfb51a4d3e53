"""One peer process."""
