"""Turns a region's model into an offer."""
