"""The schedule of a round in the formats that other systems read."""
