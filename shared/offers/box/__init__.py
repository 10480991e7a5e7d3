"""The template `box`, a baseline of the paper."""
