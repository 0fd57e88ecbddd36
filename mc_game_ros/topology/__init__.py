"""Directed graphs, their weights and their trees."""
