"""Compiling for the CPU: vectors, the formula compiler, the one cache policy, and threads."""
