"""Files to photos with their poses and masks. To follow a photo, start at `reading.py`."""
