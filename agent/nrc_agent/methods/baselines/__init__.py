"""Published methods to compare against, each in one file. docs/equations.md has their equations side by side."""
