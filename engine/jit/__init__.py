"""Compiling: vectors, the formula compiler with its back ends, the one cache policy, and threads."""
