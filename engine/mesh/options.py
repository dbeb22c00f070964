"""The tuned numbers of meshing. Pixels are those of the photos, at the subject."""

from dataclasses import dataclass

from ..formats.result import FEWEST_PHOTOS


@dataclass(frozen=True, eq=False)
class MeshOptions:
    most_photos: int = 240  # evenly through the capture, for time and memory; twice as many as the textures take

    # TSDF fusion.
    voxel: float = 1.3  # pixels
    voxels_per_face: int = 250  # the grid's budget, between the next two, which bound its memory
    fewest_voxels: int = 25_000_000
    most_voxels: int = 64_000_000
    margin: float = 0.04  # of the subject's size: surfels reach beyond their centres, and an unseen side must close
    truncation: float = 3.0  # voxels
    coarse_truncation: float = 2.0  # cells
    free_weight: float = 0.1  # of a view that looks through a voxel, against 1 for a view that faces the surface there
    hidden_weight: float = 0.015  # of a view that has the voxel a little way behind its surface
    views_per_stray: int = 40  # one in so many may see through a gap between surfels, and must not drill a tunnel
    smoothing: float = 0.01  # weight of the neighbours, for each view; it closes pinholes where few views vote
    pressure: float = 3.0  # how much harder inside spreads into the unseen than outside; at 1 a flat bottom dimples
    coarse_sweeps: int = 200  # of diffusion: enough to cross an unseen side
    fine_sweeps: int = 10
    faint: float = 0.1  # opacity of a surfel that does not size the grid
    smallest_piece: float = 0.002  # of the whole area; smaller ones are floaters
    tunnel_radius: int = 2  # voxels; a tunnel up to twice as wide is plugged
    plugging_rounds: int = 3  # at most; a plug's edge can touch something and make a new tunnel
    least_distance: float = 0.01  # truncations; a voxel nearer to the surface would give faces of almost no area

    # A table that is kept.
    table_reach: tuple[float, float] = 2.0, 3.0  # pixels from its plane: all is snapped onto it, and nothing
    table_facing: tuple[float, float] = 0.5, 0.8  # cosines to its normal: nothing is snapped, and all

    # Refinement. Weights count against 1 for each edge's slope.
    stay_weight: float = 0.01
    solver_steps: int = 40  # of conjugate gradients; a pull fades within as many edges
    anchor_error: float = 0.02  # pixels; an anchor this precise has a weight of 1
    anchor_weight: float = 1.0  # at most, since neighbouring patches overlap and share their errors
    anchor_reaches: tuple[float, ...] = 2.0, 0.3  # pixels from the surface at which it counts half, round by round
    anchor_photos: int = 3  # that must show the same pattern
    anchor_quorum: float = 0.5  # and their share of the photos tried; a highlight matches only in a few
    dent_rounds: int = (
        40  # of blur over the mesh, which irons out what the fit has made of a highlight or a false depth
    )
    shallowest_dent: float = 0.4  # pixels; the anchors themselves reach the bottom of a shallower one
    exact_outline_weight: float = 0.5
    rough_outline_weight: float = 0.004  # a found mask is a pixel or two off
    outline_rounds: int = 2
    ironing_rounds: int = 20  # of blur on an unseen part's normals
    outline_reach: float = 3.0  # pixels; a larger gap is a missing part or a wrong mask, which moving cannot cure
    rim: float = 0.25  # the largest cosine between normal and ray at a vertex that may lie on a silhouette
    rim_agreement: float = 0.7  # the least cosine between its normal and the outline's
    folded: float = 0.3  # a face that agrees less with the sum of its three normals has turned over

    # Without a flash.
    unmeasured_rounds: int = 120  # of blur on the normals
    crease_turn: float = 0.15  # radians along an edge, at which half of it passes
    dense_anchors: tuple[float, float] = 0.3, 1.0  # their mean weight, over which it fades out

    # The photos' edges along the contours.
    contour_zoom: float = 1.3  # photos must be this much finer than the fit's, as a dark limb hides half a pixel
    contour_reach: float = 3.5  # pixels above and below the surface
    contour_samples: int = 29  # over that
    contour_clearance: float = 1.5  # pixels outside a contour, where
    contour_step: float = 5.0  # the mesh must be this many pixels further away, or absent
    faintest_edge: float = 0.01  # in √radiance between samples; a fainter one has less of a vote
    contour_rounds: tuple[int, int] = 3, 40  # of blur over the mesh, which pools the votes: closely, then widely
    many_edges: float = 4.0  # votes at a vertex, with which the two count the same
    contour_error: float = 2.0  # pixels that the surface is likely to be off
    edge_width: float = 1.3  # of the photos' pixels, on each side of an edge
    fewest_edges: float = 0.02  # votes at a vertex
    contour_weight: float = 0.2  # of a sure one
    sunk_reaches: tuple[float, ...] = 2.0, 1.0, 0.5, 0.3, 0.3, 0.3  # pixels from the rest, where one counts a quarter
    sunk_doubt: float = 0.0005  # the weight at each vertex for its anchor lying true
    least_sunk: tuple[float, float] = 0.08, 0.16  # pixels; less is the contours' own error, more is believed
    rim_weight: float = 10.0  # more on a rim, which the fit's normals are too coarse for
    surer_pattern: float = 0.02  # an anchor of this weight halves a contour's

    # Confidence.
    fewest_photos: int = FEWEST_PHOTOS  # Blender judges the counts in model.glb by it too
    judged_facing: float = 0.3  # cosine; a photo at a flatter angle does not count as seeing a vertex
    brightness_tolerance: float = 0.05  # of a photo's √radiance
    brightness_noise: float = 0.008  # in √radiance, on top of that
    normal_tolerance: float = 6.0  # degrees
    agreeing_share: float = 0.6  # of the photos compared; fewer agree with a wrong shape too
    pooling_rounds: int = 2  # over the final mesh
    followed_anchor: float = 1.0  # pixels; a pattern that matches further off confirms another surface than this

    # Floaters.
    floater_size: float = 0.02  # of the largest piece's area; a larger one stays, and is shown as a guess
    floater_confirmed: float = 0.1  # of a smaller one must be confirmed; a real object has over half

    # Advice on where to take more photos. Angles are in degrees.
    large_part: float = 0.035  # of the area, guessed and in sight from one place
    patch_rounds: int = 4  # of blur over the final mesh
    patch_density: float = 0.6  # a guess with a smaller share of guesses around it is a speck
    underside: float = 30.0  # a normal this far below the horizon belongs to it
    photographed_underside: int = 8  # photos; an underside that so many see was meant to be scanned
    advised_heights: tuple[float, ...] = -70, -30, 0, 20, 45, 70, 90
    advised_bearings: int = 12  # on the horizon, and fewer towards the poles
    advice_pixels: int = 200  # across the pictures that tell what a place would show
    most_places: int = 2
    steep: float = 60.0  # from this height on, a place is simply "above"
    same_place: float = 15.0  # a smaller step from a photo is not worth telling

    # Borders between materials. Colours are compared by their roots.
    edge_reach: int = 6  # edges of the dense mesh to each side of a border, over which the two colours are taken
    edge_blur: int = 16  # rounds of blur that average them
    edge_presence: float = 0.05  # a material with a smaller share of that blur is too far away to take a vertex
    edge_contrast: float = 0.15  # shading and pattern can differ by less
    edge_misfit: float = 0.4  # of the contrast; a colour further from any mixture of the two is a third one
    edge_rounds: int = 3  # each with the colours that the last one's materials give

    # Simplification.
    smallest_patch: int = 24  # vertices of the dense mesh; a smaller patch of one material is noise
    border_allowance: float = 0.97  # of the budget goes to the simplifier; cutting along borders adds the rest
    untangling_smoothings: int = 5  # around intersecting faces; it opens a fold, but not a wall that crosses itself
    untangling_step: float = 0.25  # of a vertex's refinement that is then undone at a time
    untangling_rings: int = 4  # of neighbours over which that fades
    evenness: float = 1e-5  # weight of distance along the surface, against 1 across it; it keeps flat parts regular
    sweep_share: float = 0.25  # of the edges, the cheapest, are tried before costs are worked out again
    branches: int = 12  # at least, that threads take; with more, more edges lie between them and are left to one
    smallest_branch: int = 8000  # faces
    least_turn_cosine: float = 0.3  # between a face's normals before and after a collapse
    thinnest_face: float = 0.04  # height over length; slivers shade and unwrap badly


MESH = MeshOptions()
