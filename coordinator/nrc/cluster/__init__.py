"""Runs agents as processes: launching, watching and collecting."""
