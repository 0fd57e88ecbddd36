"""Convex sets, finite differences, projections and Newton's method. No games, no agents."""
