"""A region's side of a round: its offers, its answers, and their audit."""
