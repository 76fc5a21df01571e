"""The colours and markers that tell solvers or results apart, in pictures and in a sweep's report."""

# The darker colours of Okabe and Ito's and of Paul Tol's palettes, which colour-blind readers can tell apart.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#222222", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933",
    "#332288", "#777777", "#44aa99",
)  # fmt: skip
MARKERS = "os^Dv<>pXPh"
