"""Changing which surface has which material, and showing it."""
