"""What both Blender and the engine read and write. Standard library and numpy only."""
