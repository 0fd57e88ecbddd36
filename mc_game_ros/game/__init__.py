"""What a game is: costs, clusters and constraints, and how far a point is from its equilibrium."""
