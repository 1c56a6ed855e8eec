"""Starts and ends the agents' processes on this machine.

The launcher lives in the coordinator. It asks the fork server, which is a process that has seen no data, for each
agent.
"""
