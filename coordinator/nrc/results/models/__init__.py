"""What the result of a fit adds: its table of coefficients, its tests and its predictions."""
