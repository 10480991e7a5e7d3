"""A round as a report, whose views the coordinator's page shares."""
