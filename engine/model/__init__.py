"""Surfels, basis BRDFs, the flash and shading."""
