"""What a model adds to the task of a run: checks of the data before it, and standard errors after it."""
