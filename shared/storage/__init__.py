"""A party's database, and checks of what it holds."""
