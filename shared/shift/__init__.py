"""The answers to a shift's questions: what flows now and next, what the last round changed, and why."""
