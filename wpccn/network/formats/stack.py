"""Users' pickles of a study's result name `Stack` by this module."""

from wpccn.network.stack import Stack

__all__ = ["Stack"]
