"""Runs across machines.

write.py makes a *bundle* for each role, which is a folder with its specification, its key and its own data.
containers.py adds the Compose files and the images. On each machine, standalone.py starts a role from its bundle.
"""
