"""A region's database. All of its SQL is here."""
