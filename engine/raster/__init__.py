"""Surfels to images: one interface, with CPU kernels, gsplat on CUDA and a plain reference behind it."""
