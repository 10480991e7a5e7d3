"""The paper's figures, for any study."""
