"""A long study, day by day: its forecasts, and what then happened."""
