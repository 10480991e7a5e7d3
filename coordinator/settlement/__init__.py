"""Who pays whom for a round."""
