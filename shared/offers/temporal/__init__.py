"""The template `temporal`, a baseline of the paper."""
