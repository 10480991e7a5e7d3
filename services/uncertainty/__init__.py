"""From past forecast errors to the reserves and line margins that cover them (the paper's section III-D)."""
