"""A run's result and its history, as the Python API hands them back. They are read from the run's folder."""
