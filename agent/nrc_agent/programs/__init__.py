"""An agent inside a user's own program.

The program makes *calls*, such as an exchange or a sum, and each takes some rounds (calls.py). program_agent.py plays
them one after another with no sockets, and connection.py carries its messages.
"""
