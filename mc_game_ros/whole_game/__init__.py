"""What looks at a whole game on one computer: `solve`, `check`, and what comes before a run."""
