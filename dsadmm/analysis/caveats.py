"""What a fit's outcome may have to say about its model."""

from dsadmm.notices import Notice
from dsadmm.solver.certificate import Caveat

_UNPROVED = "the model is not certified: it looks optimal, but "
CAVEATS: dict[int, Notice] = {
    Caveat.NO_CONJUGATE: Notice.warning(
        "not-certified", _UNPROVED + "a proof needs the conjugates of the loss and the regulariser"
    ),
    Caveat.NO_MATRIX: Notice.warning(
        "not-certified",
        _UNPROVED + "with no regulariser a proof needs the full matrix. Use --metric full, or "
        "give --l1 or --l2",
    ),
    Caveat.ROUNDING: Notice.warning(
        "not-certified",
        _UNPROVED
        + "rounding prevents a proof. Columns may be nearly collinear, or --tol too small",
    ),
    Caveat.PERFECT_FIT: Notice.warning(
        "perfect-fit",
        "the fit is perfect but for rounding. The optimum may be zero, so no relative distance "
        "from it can be certified",
    ),
    Caveat.SEPARABLE: Notice.warning(
        "no-finite-optimum",
        "the classes are separable, wholly or in part, and there is no regulariser, so no finite "
        "optimum exists that is the only one: larger coefficients fit at least as well. Give --l2",
    ),
    Caveat.UNBOUNDED: Notice.warning(
        "no-finite-optimum",
        "there is separation: some rows have no event, or all theirs first, and a column tells "
        "them apart. With no regulariser, no finite optimum exists. Give --l2",
    ),
}
UNCONVERGED = Notice.warning(
    "no-standard-errors", "the fit did not converge, so it has no standard errors"
)
PATH_CUT_SHORT = Notice.warning(
    "path-cut-short",
    "the round limit cut the path short, and λ was chosen among those that were done. "
    "`dsadmm resume --max-rounds N` goes on with it",
)
