"""The tuned numbers of reading and checking a capture."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class CaptureOptions:
    # The photo source
    crop_margin: float = 0.04  # of the subject's span, on each side: room for matching windows and a mask's errors
    faintest_mask: float = 0.05  # background removers leave a haze that is no part of the subject
    pyramid_bytes: float = 2e9  # on disk: about 60 subjects at the full size of a 12-megapixel photo


OPTIONS = CaptureOptions()
