"""The audit log's place and format, which a peer writes and `dsadmm audit` reads."""

FILE = "audit.jsonl"
FORMAT_VERSION = 1

# What a kind of sum holds, by the name of its term's type.
SUMS = {
    "Summaries": "the summary of its columns",
    "Description": "means and variances",
    "Survey": "a bound on the curvature",
    "Curvature": "curvatures",
    "Progress": "losses and gradients",
    "NewtonTerm": "losses and gradients",
    "Slope": "losses and gradients",
    "Standing": "how far it had come",
    "Matrices": "covariances",
    "Information": "the information matrix",
    "FoldSizes": "the folds' sizes",
    "FoldTerms": "each fold's loss and gradient",
    "HeldOutLosses": "held-out losses",
    "Path": "the path so far",
    "Total": "one total",
    "Offer": "the names, shapes and rough sizes of its shared variables",
    **dict.fromkeys(("Cycle", "Tangents"), "its cost, and its shared variables with their slopes"),
    "Projections": "points that meet its constraints",
    "Bounds": "bounds on its cost",
    "Rays": "its cost's rate along a ray",
    "Profile": "the profile of its columns",
    "Scores": "a model's scores",
}
