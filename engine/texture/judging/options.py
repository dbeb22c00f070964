"""The tuned numbers of judging an asset. Widths are shares of the subject's size, errors are in display values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class JudgingOptions:
    photos: int = 8  # evenly through the capture, for time
    pixels: int = 800  # across the subject at most: about what fills an artist's viewport
    pixel_filter: float = 0.5  # pixels; the blur that a lens gives the photo
    fill: float = 0.1  # of the flash's light on a facing surface, for the room and the bounces, which are not drawn
    contrasts: tuple[float, float] = 0.8, 1.5  # powers between which a camera's tone curve is forgiven
    shading_width: float = 0.03  # what changes more slowly is forgiven too, as it may be the room's light
    pattern_width: float = 0.004  # what changes faster is fine pattern
    patch_width: float = 0.012  # over which a match is judged
    denoising: float = 0.8  # pixels of blur, against the sensor's noise
    faintest: tuple[float, float] = 0.012, 0.004  # a smaller error always matches: in the look, in the fine pattern
    tolerance: float = 0.8  # of the photo's own contrast; with a larger error a blur would do about as well
    outline_slack: float = 0.006  # by which a mask may be off

    # Shares above which a result is not good, and above which it has failed.
    wrong_outline: tuple[float, float] = 0.02, 0.08  # of the subject's pixels
    wrong_look: tuple[float, float] = 0.15, 0.45  # likewise
    soft_pattern: float = 0.35  # likewise; softness alone never fails
    wrong_shape: tuple[float, float] = 0.2, 0.6  # of the surface that the photos show
    unplaced: float = 0.15  # of the photos


JUDGING = JudgingOptions()
