"""Compiling for the CPU: vectors, the formula compiler and the one cache policy."""
