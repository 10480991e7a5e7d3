"""The coordinator's database. All of its SQL is here."""
