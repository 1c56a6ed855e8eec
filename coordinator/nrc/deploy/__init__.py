"""Runs across machines: what each site gets, and the roles that start from it."""
