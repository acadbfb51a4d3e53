"""The methods that the DS-ADMM paper compares itself with, by their `--algorithm` names.

Each class is an `Agent`, and is set up in three steps:

    check(settings)                refuse, by name, what the method can't do
    survey(problem, data_term)     this peer's constants, of which the network takes the maximum;
                                   empty on every peer if the settings leave nothing to choose
    cls(problem, data_term, regularizer, constants)

`regularizer` is the whole g. Every baseline starts from zero.
"""

from dsadmm.algorithms.dp_admm import DPADMM
from dsadmm.algorithms.nids import NIDS
from dsadmm.algorithms.pg_extra import PGExtra
from dsadmm.algorithms.prox_mudag import ProxMudag

Baseline = DPADMM | PGExtra | NIDS | ProxMudag

BASELINES: dict[str, type[Baseline]] = {
    "dp-admm": DPADMM,
    "pg-extra": PGExtra,
    "nids": NIDS,
    "prox-mudag": ProxMudag,
}
