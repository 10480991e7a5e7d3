"""One schedule in force for each moment, out of horizons and rounds that overlap."""
