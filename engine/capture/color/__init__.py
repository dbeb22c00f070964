"""Colour spaces and colour cards."""
