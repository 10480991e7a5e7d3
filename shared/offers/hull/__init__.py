"""The template `hull`."""
