"""Kernels that compare texels with the photos, 16 at a time."""
