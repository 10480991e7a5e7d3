"""Offers and ties as sets: in programs, as arrays, and in outline."""
