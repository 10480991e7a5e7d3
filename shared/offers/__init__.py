"""Offers as both sides read them, with one folder a template."""
