"""The tuned numbers of comparing texels with photos. Radiance is about 1 where a photo is white."""

from dataclasses import dataclass
from typing import NamedTuple


class SolverOptions(NamedTuple):
    """A tuple, so that kernels can take it."""

    least_facing: float = 0.15  # cosine; a flatter view smears too much
    depth_tolerance: float = 1.5  # of the fit's pixels; a point further behind the nearest surface is hidden

    # What a photo may differ by from the model.
    noise: float = 0.006  # times √(radiance + `dark`)
    dark: float = 0.02
    shading_error: float = 0.02  # share of the radiance
    ambient_error: float = 0.15  # share of the light that is not the flash's own
    mirror_error: float = 0.7  # likewise in a metal, which also mirrors a room that nothing is known of
    misplacement: float = 0.5  # pixels; on an edge of the print, this is what keeps it out of the normals
    outlier: float = 2.0  # times all that; a larger error counts less and less
    coarse_step: float = 0.0  # see `AlignmentOptions`; at 0 that contrast is not measured

    # Normals.
    lobe_blurs: tuple[float, ...] = (
        0.15,
        0.07,
        0.03,
        0.0,
        0.0,
    )  # radians, step by step: a wide highlight pulls from afar
    longest_step: float = 0.2  # tangent
    highlight_reach: float = 0.15  # radians from the highlight, at which a photo counts half in judging a finish
    glint: float = 3.0  # times what a matte finish gives; relief and shading change a texel less
    lean_error: float = 0.12  # of an ordinary light's; photos whose leans differ by less tell little of a tilt
    strongest_shade: float = 0.5  # share by which relief changes a texel under it; more is a reflection or an outline

    # Colours.
    highlight_doubt: float = 0.15  # radians by which a highlight may lie elsewhere than the normal says
    color_error: float = 0.04  # share, at best
    color_outlier: float = 1.0  # share by which a photo differs from the others where it counts half
    sharpness_power: int = 2  # of a photo's sharpness over the others'; the more, the fewer photos make a texel


SOLVER = SolverOptions()
# There is no surer light. No normals take up the shadows of fine relief either, so more photos must average them.
WITHOUT_FLASH = SolverOptions(ambient_error=0.0, sharpness_power=1)
LEANING = SolverOptions(ambient_error=0.04, lobe_blurs=(0.0,))  # The gains have taken up the light's errors.
GLINTS = SolverOptions(lobe_blurs=(0.0, 0.0))  # A matte finish needs few steps.
# Rough normals will do, a photo far from its highlight tells as much as any, and edges tell most.
PARALLAX = SolverOptions(lobe_blurs=(0.1, 0.0, 0.0), highlight_reach=100.0, misplacement=0.3)


@dataclass(frozen=True)
class AlignmentOptions:
    texels: int = 250_000  # that are compared, for time
    cell: int = 6  # of the fit's pixels
    warp_width: float = 1.5  # cells; the blur that keeps a warp from following the noise
    gain_width: float = 1.5  # cells; shading that changes more slowly is left to the mesh
    sharpness_width: float = 2.5  # cells
    coarse_step: float = (
        1.5  # of the fit's pixels: a blur leaves the contrast over this distance, but the light does not
    )
    warp_hold: float = 0.03  # of the typical cell's firmness: where there is no pattern, nothing moves
    gain_hold: float = 0.02  # likewise
    longest_shift: float = 2.0  # of the fit's pixels
    gain_limit: float = 2.0


ALIGNMENT = AlignmentOptions()
