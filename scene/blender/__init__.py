"""Small tools for Blender's own data, which know nothing of scans."""
