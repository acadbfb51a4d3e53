"""What compose.yaml's orchestrator has to do with Prometheus: wait for it, and link to it."""

import json
import math
import time
import urllib.request
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

_QUERY_URL = "http://prometheus:9090/api/v1/query"
_WAIT_SECONDS = 45.0
_MARGIN_SECONDS = 5  # shown before and after the job
_TRAFFIC = ("dsadmm_rounds_total", "sum by (kind) (dsadmm_sent_bytes_total)")
GAP = ("log10(max(dsadmm_suboptimality))",)
RESIDUALS = ("log10(max(dsadmm_primal_residual))", "log10(max(dsadmm_dual_residual))")


def finds_peers(count: int) -> bool:
    """Wait until Prometheus is scraping so many peers. Return False if that takes too long."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while _scraped_peers() < count:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True


def _scraped_peers() -> int:
    # After an earlier `up`, Prometheus still has old samples, and they must not count.
    query = urlencode({"query": 'last_over_time(up{job="dsadmm"}[3s]) == 1'})
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with without_proxy.open(f"{_QUERY_URL}?{query}", timeout=5) as answer:
            return len(json.load(answer)["data"]["result"])
    except (OSError, ValueError):
        return 0


def link(port: str, began: float, ended: float, progress: tuple[str, ...]) -> str:
    """Return a link to graphs of the traffic and of `progress`, between two Unix times."""
    # It ends on a whole minute, since Prometheus's older pages drop the seconds.
    end = 60 * math.ceil((ended + _MARGIN_SECONDS) / 60)
    settings = {
        "tab": "0",  # the graph, not the table
        "range_input": f"{round(end - began) + _MARGIN_SECONDS}s",
        "end_input": f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M:%S}",
    }
    fields = [
        (f"g{number}.{name}", value)
        for number, expression in enumerate(_TRAFFIC + progress)
        for name, value in {"expr": expression, **settings}.items()
    ]
    return f"http://127.0.0.1:{port}/graph?{urlencode(fields, quote_via=quote)}"
