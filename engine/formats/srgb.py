"""The sRGB curve, continued above 1. Plain arithmetic, so that it serves arrays and tensors alike."""

from typing import Any

_LINEAR_KNEE, _DISPLAY_KNEE = 0.0031308, 0.04045


def linear_to_srgb(linear: Any) -> Any:
    """Also usable in a `Formula`."""
    curved = linear.clip(min=_LINEAR_KNEE) ** (1 / 2.4) - _LINEAR_KNEE ** (1 / 2.4)
    return 12.92 * linear.clip(max=_LINEAR_KNEE) + 1.055 * curved


def srgb_to_linear(display: Any) -> Any:
    curved = ((display.clip(min=_DISPLAY_KNEE) + 0.055) / 1.055) ** 2.4
    return display / 12.92 * (display <= _DISPLAY_KNEE) + curved * (display > _DISPLAY_KNEE)
