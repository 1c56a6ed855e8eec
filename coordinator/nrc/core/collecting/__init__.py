"""Keeps track of the agents while they run.

The *hub* is the socket on which they report. The *roster* holds what is known of each, and the *collector* turns their
rows into whole rounds for the log. The other files decide from the same reports who is alive, and which links work.
"""
