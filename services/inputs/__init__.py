"""Reads a region's files: grids, tables and settings."""
