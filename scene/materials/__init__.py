"""The Principled materials, their patterns and their swatches."""
