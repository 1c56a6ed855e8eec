"""The cones. base.py says what one is, and product.py puts several together."""
