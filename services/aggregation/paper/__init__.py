"""The paper's own algorithms and its baselines, which a region may choose in place of the defaults."""
