"""What a control center runs."""
