"""The course of a round, and its result."""
