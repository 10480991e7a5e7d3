"""What lets an auditor check an offer against the private inputs that it commits to."""
