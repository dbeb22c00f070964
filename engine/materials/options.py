"""The tuned numbers of finding the bases and solving their values. Errors are in display values unless said."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class MaterialOptions:
    # Trying finishes on surfels.
    tried_surfels: int = 10_000  # for time; a quarter of them find the flash's power
    most_observations: int = 32  # of each
    roughnesses: tuple[float, ...] = (0.1, 0.15, 0.2, 0.25, 0.3, 0.36, 0.43, 0.52, 0.63, 0.77, 0.95)
    on_surface: float = 2.0  # pixels; a surfel further from what a view shows is hidden there
    trial_facing: float = 0.3  # cosine; flatter views have unsure normals
    outlier: float = 0.3  # a larger error counts less and less
    brightest: float = 0.8  # reflectance of white paint, which sets the weakest flash
    power_step: float = 1.2  # the factor by which a stronger one is tried
    power_steps: int = 16
    worthwhile: float = 0.985  # such a step must cut the error to this share

    # Cutting the surface into patches, and merging those. A mismatch under 1 is one material.
    surfels_per_patch: int = 30  # of those tried: enough to tell a finish
    lab_per_radius: float = 100.0  # this CIELAB distance counts like the subject's radius
    neighbours: int = 8  # of a surfel, for telling which patches touch
    outvoted: float = 0.7  # a surfel joins a basis that this share of them has
    color_gap: float = 20.0  # CIELAB distance, with lightness halved, that alone makes the mismatch 1
    cost_rise: float = 0.25  # of the smaller region's error; likewise
    roughness_gap: float = 0.4  # in its logarithm; to an artist nearer finishes are the same, however they fit
    metallic_gap: float = 0.75
    error_floor: float = 0.0002  # per observation; keeps a near-perfect fit from making every rise look large
    apart_color: float = 0.35  # mismatch; regions that do not touch must match more closely
    apart_finish: float = 0.8
    pattern_share: float = 0.03  # of the surface; a smaller region of another colour is a pattern on its neighbour
    pattern_border: float = 0.3  # if it has this share of its border with that one
    foreign_finish: float = 1.5  # and a smaller mismatch of finish than this
    speck_share: float = 0.004  # no region this small is a material
    unexplained: float = 0.04  # error per observation, about 0.09 in each display value: the shape is wrong there
    most_materials: int = 10
    half_metal_doubt: float = 0.1  # such a finish must fit this much better: few real things are half metal
    dark_metal_doubt: float = 0.5  # a dark grey rough metal looks just like black rubber, and hardly exists
    mirror_doubt: float = 0.15  # a pin-point highlight wins too easily where the normals miss a broader one

    # Refitting a point's normal and colour. From here on, errors are in √radiance.
    dark: float = 0.004  # added under the root, so that noise in the dark does not count for more than it shows
    refit_facing: float = 0.2  # cosine; flatter views are left out
    refit_steps: int = 4
    refit_noise: float = 0.025  # larger residuals count less and less
    blur: float = 0.007  # radians by which the normal varies within a pixel
    refit_priors: tuple[float, float, float] = 0.07, 0.15, 0.04  # hold the tilts, the stray light and the √colours


MATERIALS = MaterialOptions()


@dataclass(frozen=True, eq=False)
class FinishOptions:
    """The last word on the materials, on the mesh. Costs are per texel, in nats; pixels are the fit's."""

    # Close steps at the rough end, where only a highlight's strength shows, which goes with their fourth power.
    roughnesses: tuple[float, ...] = (0.1, 0.14, 0.18, 0.22, 0.26, 0.3, 0.35, *(0.4 * 1.08**n for n in range(12)), 1.0)
    # Metallic, the highlight's strength, and what such a finish must fit better by than a plain non-metal.
    kinds: tuple[tuple[float, float, float], ...] = (0.0, 1.0, 0.0), (0.0, 0.5, 0.6), (0.5, 1.0, 0.35), (1.0, 1.0, 0.4)
    usual_roughness: float = 0.4  # where the photos say nothing
    roughness_doubt: float = 0.05  # per squared logarithm away from it
    same_roughness: float = 0.2  # in its logarithm; to an artist nearer finishes are the same, however they fit
    worn_roughness: float = 0.6  # likewise, of a patch in the colour around it; the roughness map reaches further
    tolerable_rise: float = 0.4  # a region can take a finish that costs it no more

    crease_reach: float = 4.0  # pixels on each side of a border
    crease_faces: int = 48  # at most, within those
    flush: float = 0.975  # length of their mean normal, above which there is no crease
    print_border: float = 0.7  # of a patch's border must lie flush in one material for it to be print
    print_share: float = 0.3  # of that material's area; a larger patch is a part of its own
    picture_share: float = 0.5  # likewise for touching patches together, if they are busy like a printed photo:
    picture_contrast: float = 0.17  # the spread of √albedo within each, as a share
    paint_share: float = 0.1  # likewise for paint on a metal, whatever its finish
    twin_color: float = 7.0  # CIELAB distance, with lightness halved
    speck_share: float = 0.004  # of the surface; no material is this small


FINISH = FinishOptions()
