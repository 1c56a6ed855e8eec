"""The Python API. Each function writes a scenario or a request, and hands it to the same code that the commands use.

docs/architecture.md follows a run and a fit through the files.
"""
