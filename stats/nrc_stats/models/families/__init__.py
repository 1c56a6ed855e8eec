"""A file for each family of models, with its keys, its check of the response, its loss and its prediction."""
