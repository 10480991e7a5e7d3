"""Builds and proves a `hull` offer."""
