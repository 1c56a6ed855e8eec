"""Agents inside users' own programs.

launch.py starts a program for each node on this machine, and join.py makes a running program an agent of a deployment.
Either way the program gets a `Participant`, whose calls nrc_agent/programs carries out.
"""
