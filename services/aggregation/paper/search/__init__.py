"""The paper's Algorithms 1 and 2: decompose, recombine, and shrink until no outlier is left."""
