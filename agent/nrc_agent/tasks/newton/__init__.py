"""Newton's method on exact sums: it finds x*, or shows why it cannot. docs/method.md explains it."""
