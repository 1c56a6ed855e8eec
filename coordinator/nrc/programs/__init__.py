"""Agents inside users' own programs: launch, join, and the calls that they make together."""
