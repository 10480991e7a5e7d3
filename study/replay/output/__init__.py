"""What a replay keeps in its folder, and the report on it."""
