"""The tuned numbers of the maps. Pixels are the photos' own unless said; costs are per texel, in nats."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class TextureOptions:
    # Sizes.
    coarsest_color: float = 0.6  # pixels to a texel; the texture doubles until it is this fine, or the preset's size
    coarsest_relief: float = 0.9  # likewise for normal and finish, which are never over half the preset's size
    atlas_fill: float = 0.72  # about this share of a texture lies on the surface
    smallest_size: int = 256  # texels along a side, so that the gutters leave room
    gutter: float = 3.0  # texels around each island that repeat its edge
    most_photos: int = 120  # evenly through the capture, for memory; a texel is made of its best few
    most_pixels: float = 200e6  # of all photos while normals are solved; they take up to 6 bytes each

    # Laying the photos on each other.
    alignments: int = 3  # steps, each of which reaches about a pixel
    gain_rounds: int = 2  # further ones, once the finishes are known

    # How far a normal may be expected to tilt from the mesh's, in radians.
    trial_tilt: float = 0.06  # while finishes are tried: enough to reach a highlight that the mesh misplaces
    tilt: float = 0.12  # also while aligning, or the warps would follow the travelling shading of fine relief

    # Relief in ordinary light.
    least_turning: float = 0.25  # spread of the photos' leans; gloss gives a light that stays a little of it
    soft_tilt: float = 0.3  # radians that are expected
    soft_rounds: int = 3  # of blur over the mesh; a wider tilt is dropped

    # Solving the normals again, with what the first solution says around each texel.
    neighbourhood: float = 3.0  # texels
    true_pattern: float = 0.5  # share of the albedo's variance there; the rest is taken for shading
    faintest_pattern: float = 0.005  # share of the albedo, which is always expected
    true_relief: float = 12.0  # times the tilts' variance there, since `tilt` has flattened them
    expected_tilts: tuple[float, float] = 0.1, 0.45  # radians, least and most

    # Trying finishes.
    good_support: float = 1.5  # photos that face a texel; with fewer it has no say
    sampled_texels: int = 300_000  # on which what varies within a material is sought, for time
    tried_texels: int = 6000  # on which every finish is tried
    glint_reach: float = 0.05  # radians from a highlight, within which texels are all as likely to be tried
    flat_turn: float = 0.03  # radians of the normal within a pixel that halve those odds
    few_tried: float = 10.0  # texels; a patch with fewer goes with its neighbours
    fine_reach: float = 0.15  # in log roughness, around the best that was tried
    fine_softness: float = 0.01  # those within this cost of the best are blended
    metal_change: float = 0.5  # the cost of overruling the fit on what is a metal
    rough_metal: tuple[float, float] = 0.7, 0.75  # roughness and metallic; beyond both it has no say, as clay looks so
    # A metal that reflects as little as a coat is a black non-metal whose highlight is a little too bright.
    dark_metal: tuple[float, float] = 0.07, 0.14  # reflectances: the whole doubt below the one, none above the other
    dark_metal_doubt: float = 3.0
    flash_steps: tuple[float, ...] = 0.04, 0.02, 0.01, 0.005  # of the search for its place, in distances to the subject
    brightest: float = 0.85  # reflectance of white paint, which sets the weakest flash
    brightest_share: float = 0.97  # of the non-metals are no brighter

    # What a patterned material has taken from its neighbour.
    stray_rounds: int = 1  # of blur over the mesh, against the pattern
    stray_likeness: float = 0.6  # a face's distance from the neighbour's colour, over that from its own material's
    stray_twin: float = 7.0  # CIELAB distance from the neighbour's colour, within which the finish decides
    stray_saving: float = 0.1  # that the neighbour's must then bring

    # Glossy parts on a rough material.
    rough: float = 0.45  # a smoother material mirrors its surroundings, and its roughness map reaches any gloss
    part_roughness: float = 0.28  # that is tried; a part that it finds gets its own finish afterwards
    part_rounds: int = 2  # of blur over the mesh
    part_saving: float = 1.5  # errors of shape on real photos save up to about 0.5
    least_glint: float = 0.0003  # of the surface, in one piece
    most_parts: int = 16  # the largest, for time
    part_color: float = 12.0  # CIELAB distance from the material's usual colour
    part_twin: float = 7.0  # and from another part's, within which they are one material
    part_likeness: float = 0.8  # a face's distance from the part's colour, over that from the usual one
    part_glinting: float = 0.1  # of a part must glint; with less, its colour has led far beyond the evidence

    # Paint on metal.
    metal_votes: float = 0.6  # of the texels around a face must ask for it to become a metal's
    paint_roughnesses: tuple[float, float] = 0.3, 0.65  # that are tried; it gets their mean
    paint_doubt: float = 8.0  # the cost that it must save where it has the metal's hue
    # Distances between root colours of unit length, and the share of that cost which stays at each. A metal also
    # mirrors other hues, but faintly.
    paint_hues: tuple[float, ...] = 0.0, 0.05, 0.09, 0.15, 0.25
    hued_doubts: tuple[float, ...] = 1.0, 0.75, 0.2, 0.15, 0.03
    paint_support: float = 0.3  # photos that face a texel; with fewer its hue means nothing
    paint_blur: float = 0.8  # texels, against specks
    least_paint: float = 0.015  # of a metal's texels; less is dents and dirt
    mark_hue: float = 0.22  # unless its hue is this far off on `least_mark` pixels; a dent's is up to about 0.17

    # The colour of bare metal, in logarithms.
    metal_stain: tuple[float, float] = 0.4, 0.4  # a change that is half colour: the least, and more per 1 / √weight
    hue_over_brightness: float = 3.0  # how much more a change of hue counts, since errors of light hardly make one
    dark_channel: float = 0.01  # added to each, for the noise

    # Roughness within a material.
    roughness_factors: tuple[float, ...] = 0.5, 0.65, 0.82, 1.0, 1.2, 1.5, 1.9, 2.4
    roughness_rounds: int = 4  # of blur over the mesh; a single texel can explain any highlight by its normal
    roughness_doubt: float = 0.25  # per root of the factor's logarithm: it stays flat without evidence
    roughness_softness: float = 0.15  # factors within this cost of the best are blended
    least_variation: float = 0.05  # the mean saving, below which a material has no map
    worn_saving: float = 0.4  # unless it has a worn patch, which saves this much
    worn_share: float = 0.03  # on so much of it; a flawless material's borders do so on 1%
    roughness_peak: float = 0.99  # of a material's texels are no rougher than its slider says

    # Patterns.
    fine_pattern: float = 0.025  # root mean square of √albedo about its local mean, as a share; a plain one has less
    dark_root: float = 0.1  # added to that mean, for the noise in the dark
    no_pattern: tuple[float, float] = 0.0083, 0.05  # with less of that, and √albedo this near its median, the fit erred
    outlier_share: float = 0.0033  # of the texels may lie further off
    mark: float = 0.3  # share by which √albedo must differ on a small mark; errors of shape reach about 0.25
    least_mark: float = 25.0  # pixels
    mark_rings: int = 2  # of faces around a border, where it would be the neighbour's colour
    other_color: float = 0.1  # between root colours; a merged patch that differs more is a pattern
    least_print: float = 0.01  # if such patches are this share of what the photos show of the material
    long_border: float = 1.0  # times the root of a material's area; a shorter one is where two objects touch
    plain_error: float = 0.02  # share by which a plain material's albedo may seem to vary
    metal_error: float = 0.15  # and a patterned metal's, which is hard to tell from its normals

    # Colours and files.
    sharpening: float = 0.17  # of the second difference; each bilinear reading takes away a twelfth on average
    pixel_filter: float = 0.6  # pixels; the blur that a renderer leaves, and no camera's sharpening has undone
    relief_blur: float = 0.9  # pixels; of the normals, which are solved from unsharpened photos at all angles
    good_weight: float = 0.1  # good photos; a texel with less has no say in its material's peak colour
    sure_color: float = 0.01  # good photos; a texel with less takes the colours around it
    steepest_normal: float = 0.2  # least z in the normal map; a flatter normal would render black
    border_rings: int = 1  # of faces beyond those on a border, which a neighbour's colour may reach
    border_tint: float = 0.07  # in √colour, by which they may raise a factor; with none, every misplaced border shows
    least_inner: float = 0.2  # of a material's texels must lie further in to tell its own colour
    clipping: float = 0.0004  # mean loss in √colour allowed, so that a few stray texels do not set a colour factor
    mark_width: int = 5  # texels of the normal map; a light spot this wide is no stray
    lost_mark: float = 0.12  # in √colour; if it would lose more, it sets the factor. Errors of shading are smaller


@dataclass(frozen=True, eq=False)
class FittingOptions:
    """Of small metal parts. A tint is the coloured part of the glints, over the matte albedo."""

    roughness: float = 0.35  # assumed; their normals are too unsure to measure it
    tilt: float = 0.3  # radians; the mesh is too coarse for their shape

    # Their cores.
    strength: float = 0.04  # of the glints, as an albedo; a non-metal's are no stronger
    support: float = 3.5  # photos that face a texel; among fewer, a glint does not stand out
    core_tint: float = 0.6
    dark: float = 0.02  # added to the albedo, for the noise in the dark
    core_votes: float = 0.25  # of the faces around one must show all that
    least_core: float = 20.0  # pixels
    sure_saving: float = 0.5  # of the metal's finish over the texels' own
    twin_saving: float = -1.5  # for one whose glints have the colour of a sure one's; few photos catch each
    same_purity: float = 0.08  # between their coloured shares

    # How far they reach.
    rings: int = 3  # of faces around a core, at most
    least_tint: float = 0.15
    glint_blur: float = 2.5  # pixels
    least_saving: float = -4.0  # cloth and paint lose more
    saving_blur: float = 0.6  # pixels
    whole_part: float = 0.25  # of a piece of another material; with more, all of it is metal
    share: float = 0.1  # of a face's texels make it a fitting's; the finish map tells the others apart


@dataclass(frozen=True, eq=False)
class HeightOptions:
    """Of the vertices. Costs count for each pixel of surface, and weights are costs per pixel of height squared."""

    rounds: int = 2  # each with what the photos see of the last one's mesh; a draft has one
    reach: tuple[int, int] = -6, 4  # pixels that are tried; a mesh is more often too thick than too thin
    texels: int = 8  # for each vertex at most, for time
    light_albedo: float = 0.15  # which outweighs what a glossy coat mirrors
    glossy_say: float = 0.3  # of such a texel, as highlights still add noise
    tilt: float = 0.3  # radians; a firmer normal leaves the travelling shading of relief to pass for depth
    pooling_rounds: int = 8  # of blur over the mesh, before the first choice
    first_pull: float = 0.25  # weight of the mesh in that choice
    clear_valley: float = 1.5  # weight for each pixel of surface, with which it has half a say in its object's level
    false_level: float = 0.5  # pixels by which a whole object may seem to lie higher or lower; more is true
    smoothing: float = 5.0  # weight of each edge
    hold: float = 0.04  # and of staying put, for each pixel of surface; errors of shading pull a plain one inwards
    silent_hold: float = 2.0  # more where it has no say


TEXTURE, FITTINGS, HEIGHTS = TextureOptions(), FittingOptions(), HeightOptions()
