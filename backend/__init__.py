"""Running the engine from Blender: its environment, its jobs and their progress. No bpy, no threads."""
