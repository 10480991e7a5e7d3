"""A round at the coordinator, from its plan to its decision and its audit."""
