"""Template `blend`: convex mixes of patterns, with the tie flows left free."""
