"""The Principled materials, recolouring them, and their swatches."""
