"""What parties send each other, apart from offers."""
