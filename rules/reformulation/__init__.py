"""Taking a function that is convex in the uncertainty to the discipline."""

# The files in the order that their rules are tried, which is that of the size of their results.
ORDER = (
    "transport",
    "distributions",
    "weights",
    "integers",
    "unstructured",
    "parts",
    "pieces",
    "vertices",
    "ellipsoids",
    "blocks",
    "rows",
    "bounds",
)
