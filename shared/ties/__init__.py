"""The ties as sets: a region's boundary, and what joins boundaries into one schedule."""
