"""Everything that needs no Blender. Importing this package loads nothing heavy."""
