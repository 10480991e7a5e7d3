"""What needs the whole system in one place."""
