"""The tolerances that more than one module relies on. Each is far smaller than the one after it."""

# A row that a solution misses by more is added to the program. HiGHS keeps its own rows to 1e-7.
BROKEN_MW = 1e-6
# An offer's proof may miss a limit by this much: solvers' noise, summed over many controls and slots.
PROOF_TOLERANCE_MW = 1e-4
# How far a schedule may lie from a limit or from what a region delivers. It covers the proof's
# tolerance and a cone solver's, and is far below what a meter shows.
TOLERANCE_MW = 2e-3
