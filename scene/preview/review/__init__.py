"""A review, drawn over the viewport. None of it is Blender data, so no file or undo step holds it."""
