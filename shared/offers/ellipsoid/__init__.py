"""The template `ellipsoid`."""
