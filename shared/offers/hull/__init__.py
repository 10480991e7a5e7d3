"""The templates `hull` and `blend`."""
