"""Hides each agent's term of a sum, so that only the total can be read. docs/security.md explains it."""
