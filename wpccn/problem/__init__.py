"""What is asked: a network, an objective and options. Its conic program; the checker."""
