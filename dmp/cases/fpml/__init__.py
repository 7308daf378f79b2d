"""FpML 5, in and out, and Eurex's report that wraps it."""
