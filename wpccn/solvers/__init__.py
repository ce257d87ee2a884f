"""`solve`, its result, and one module per method."""
