"""Who owes what to whom. It touches no file, socket or clock, so that anyone can work it out again."""
