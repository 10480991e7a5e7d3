"""Keeps every region's timeline in step with the coordinator's."""
