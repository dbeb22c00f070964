"""Cameras, projection, the visual hull, triangle meshes and the BVH."""
