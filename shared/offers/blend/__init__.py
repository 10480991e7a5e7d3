"""The template `blend`."""
