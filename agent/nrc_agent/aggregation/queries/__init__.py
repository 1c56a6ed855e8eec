"""The built-in queries, one in each file. docs/protocol.md lists them."""
