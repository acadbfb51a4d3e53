"""Three sites with TLS. The first has a policy, and all that it sends is recorded."""

import json
import sys

import numpy as np
import pandas as pd

from dsadmm_orchestrator.certificates import Holder, provide
from tests.processes import Peers

SECRET = "hiv_status"

# A peer that writes down each round's message and each answer about its rows, as it encodes them.
RECORDING = """
import sys
from dsadmm_peer import control_service, main, neighbour_service, runner

def record(module, name):
    encode = getattr(module, name)
    def recorded(*arguments):
        with open(sys.argv[sys.argv.index("--state-dir") + 1] + ".sent", "ab") as file:
            for piece in (pieces := list(encode(*arguments))):
                file.write(piece if isinstance(piece, bytes) else piece.data)
        return pieces
    setattr(module, name, recorded)

record(runner, "frames"), record(control_service, "chunks"), record(neighbour_service, "chunks")
main.main()
"""


class Sites(Peers):
    def __init__(self, folder, policy):
        self.pki = pki = folder / "pki"
        peers = [Holder(f"site-{i}", ("127.0.0.1",)) for i in range(4)]
        list(
            provide(
                pki, [*peers, *(Holder(n, operator=True) for n in ("analyst", "other"))], 1, False
            )
        )
        (folder / "policy.yaml").write_text(json.dumps({"format_version": 1, **policy}))
        for i in range(3):
            rows_of(i).to_csv(folder / f"{i}.csv", index=False)

        def arguments(i):
            own = ["--tls-dir", pki / f"site-{i}", "--data", folder / f"{i}.csv"]
            return own + ["--policy", folder / "policy.yaml"] * (i == 0)

        super().__init__(folder, 3, arguments)
        self[0].command = [sys.executable, "-c", RECORDING]
        self._sent = folder / "site-0.sent"

    def as_(self, name="analyst", peers=(0, 1, 2)):
        return [
            "--tls-dir",
            self.pki / name,
            *(w for i in peers for w in ("--peer", self[i].address)),
        ]

    def take_sent(self):
        sent = self._sent.read_bytes() if self._sent.exists() else b""
        self._sent.unlink(missing_ok=True)
        return sent

    def audit(self):
        lines = (self[0].state / "audit.jsonl").read_text().splitlines()
        return list(map(json.loads, lines))


def rows_of(site):
    rng, rows = np.random.default_rng(site), np.arange(40)
    columns = {name: rng.standard_normal(40).round(3) for name in ("age", "dose", "mass", "pulse")}
    columns |= {"sex": rows % 2, "twin": (rows < 2) * 1, SECRET: rng.integers(2, size=40)}
    columns |= {"lab": np.where(rows < 12, rng.uniform(size=40), np.nan)}
    return pd.DataFrame(columns).assign(outcome=lambda f: (f.age + rng.logistic(size=40) > 0) * 1)
