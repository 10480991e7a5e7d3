"""Which parties and ties hold when."""
