"""Files to a `Capture`: decoding, poses, masks. To follow a photo, start at `load.py`."""

from .check import precheck

__all__ = ["precheck"]
