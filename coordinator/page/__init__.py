"""A round for people: the offline report, and the coordinator's page."""
