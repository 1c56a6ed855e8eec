"""Costs that are a function of x with no rows of data: the paper's exponentials, quadratics, and a user's own."""
