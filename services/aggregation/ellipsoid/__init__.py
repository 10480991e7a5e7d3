"""Template `ellipsoid`: bounds, an ellipsoid a slot and cost hyperplanes, proved by an affine policy."""
