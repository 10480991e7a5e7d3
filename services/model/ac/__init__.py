"""The linearised AC model: a power flow at the operating point, and its tangent."""
