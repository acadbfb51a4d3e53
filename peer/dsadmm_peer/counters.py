"""What this process has done, over all its jobs."""

from __future__ import annotations

from collections import Counter

from dsadmm.protocol.stats import JobStats


class Counters:
    def __init__(self) -> None:
        self.reconnects = 0
        self.resent_bytes = 0
        self.refused = 0
        # Earlier jobs' totals and the latest job's stats, replaced together, so that the thread
        # serving the metrics never sees a job twice or not at all.
        self._counts: tuple[Counter[tuple[str, str]], JobStats] = (Counter(), JobStats())

    def follow(self, stats: JobStats) -> None:
        self._counts = (self.totals(), stats)

    def totals(self) -> Counter[tuple[str, str]]:
        """By the counter's name and the kind of message, which is "" where it has none."""
        earlier, stats = self._counts
        traffic = stats.traffic
        totals = earlier.copy()
        for name, counts in (
            ("rounds", {"": stats.own_rounds}),
            ("iterations", {"": stats.own_iterations}),
            ("compute_seconds", {"": stats.compute_seconds}),
            ("wait_seconds", {"": stats.wait_seconds}),
            ("sent_messages", traffic.messages_out),
            ("received_messages", traffic.messages_in),
            ("sent_bytes", traffic.bytes_out),
            ("received_bytes", traffic.bytes_in),
        ):
            totals.update({(name, kind): count for kind, count in dict(counts).items()})
        return totals
