"""The tuned numbers of stereo. A pixel is one of the fit's, unless a picture of stereo's own is named."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StereoOptions:
    partners: int = 5  # photos that each is matched against
    least_angle: float = 5.0  # degrees between two photos; less tells little of depth
    greatest_angle: float = 60.0  # degrees; beyond it a patch looks too different
    # Coarse to fine: the picture's size and the depth map's, as shares of the fit's, and the sweeps over it.
    levels: tuple[tuple[float, float, int], ...] = ((0.5, 0.25, 4), (1.0, 0.5, 2), (2.0, 0.5, 1))
    patch_radius: float = 5.0  # pixels of the level's picture
    noise: float = 0.002  # in √radiance; a fainter pattern is none
    steepest: float = 5.0  # tangent of the angle between a surface and the picture's plane
    least_correlation: float = 0.5  # of a patch with its two best partners
    settled: float = 0.7  # a correlation above which the search turns from looking about to refining
    least_gain: float = 1.5  # in pixels over the last level; small photos have no finer one
    quorum: float = 0.45  # of the photos that face a depth must confirm it
    agreement: float = 1.2  # pixels between two photos' surfaces that confirm each other
    agreement_angle: float = 28.0  # degrees between their normals
    confirmations: int = 2  # other photos that make a depth sure

    patch_views: int = 12  # photos in which a patch of the surface is aligned
    least_facing: float = 0.3  # cosine; a photo at a flatter angle smears the patch
    aligned_radius: float = 4.0  # pixels of the pictures that it is aligned in
    alignment_steps: int = 4  # each of at most a pixel, which is as far as a slope can be trusted

    adjusted_patches: int = 6000  # that the cameras are adjusted on
    adjusted_agreeing: int = 4  # photos that must agree on such a patch
    fewest_patches: int = 15  # for each photo; with fewer, the poses stay as they are
    least_sharpness: float = 0.7  # a photo's contrast in those patches, over the others'
    stood_in_for: float = 0.9  # of the surface that a blurred photo shows must be
    stand_ins: int = 3  # in so many sharp ones
    adjustments: int = 5  # Gauss-Newton steps
    worthwhile: float = 0.8  # they must cut the patches' misfit to this share, or the cameras stay as they are
    point_damping: float = 3e-3  # of a patch's own stiffness; with less, zoom and distance drift together
    camera_damping: float = 1e-3  # of the cameras' mean stiffness, likewise

    voxel: float = 2.0  # pixels
    most_voxels: int = 12_000_000  # for memory
    kept_ground: float = 0.05  # of the subject's radius: the thickness of a table that is kept
    hull_slack: float = 2.0  # voxels by which a rough mask may cut into the subject
    truncation: float = 2.5  # voxels
    hull_weight: float = 0.8  # of the hull's claim that a voxel is solid, against 1 for a photo that faces it
    exact_hull_reach: float = 1.5  # voxels; stereo must lie so far inside the hull of exact masks to replace it
    carved: float = 0.5  # voxels below that hull, from which the fit is held to the depths
    hull_trust: float = 0.01  # in the others: they only say that a surface is there
    buried: float = 1.0  # voxels; a depth further inside the fused solid is false
    speck: float = 0.003  # of the largest piece's volume

    stray_low: float = 0.001  # of the sure vertices may lie under the table that a flipped subject stood on

    # Lids on plain hollows.
    hollows: bool = True  # whether they are sought at all
    lid_darkening: float = 0.5  # power of the cosine; a matte surface has 1, and a lid about 0
    matte_prior: float = 0.1  # a spread in log cosine; with less, a surface is taken for matte
    lid_smoothing: int = 10  # rounds over the mesh
    smallest_lid: int = 150  # vertices; the fit itself reaches the bottom of a smaller hollow
    widest_lid: float = 0.5  # the least length of the mean direction that it is seen from; a lid does not wrap around
    most_lids: int = 6  # for time
    lid_margin: float = 3.0  # voxels; stereo carries a rim's depth this far over the opening
    skin_margin: int = 2  # edges beyond a lid, where a skin that is stretched over it begins
    skin_rounds: int = 300  # of smoothing it: enough for a patch of 20 voxels across
    # The hollows that are tried behind one.
    # A depth is a share of the deepest that leaves a floor. These are depths and tapers.
    first_hollows: tuple[tuple[float, float], ...] = (0.2, 0.0), (0.55, 0.0), (0.95, 0.0), (0.85, -3.0)
    level_hollow: tuple[float, float] = 0.7, 0.98  # cosines of an opening to the table, between which both are tried
    depth_changes: tuple[float, ...] = 0.18, 0.08, 0.05, 0.02  # in both directions
    hollow_tapers: tuple[float, ...] = 0.0, 0.5, -0.6, -3.0  # tangents; the negative ones are undercuts
    taper_gain: float = 0.99  # of the error; a smaller gain is the noise of tracing, and differs between processors
    undercut: float = 3.5  # radii of the opening that it reaches under the rim at most: far enough for a shoe
    rim_shortfall: float = 3.0  # voxels; a patch this wide gave a rim its true width on three mugs, to within a voxel
    hollow_roundings: tuple[float, ...] = 0.0, 0.2, 0.6  # of the opening's radius
    floor_slope: float = 0.08  # tangent, tried towards four sides: about the error of a ragged lid's normal
    slope_gain: float = 0.97  # of the error; with more, the photos do not tell, and the floor stays as it is
    wall_smoothing: int = 30  # rounds over the mesh, so that the outside's ripples stay there
    smallest_wall: int = 50  # vertices on the hull; a piece of the surface with fewer is reached only through the lid
    far_side: float = 0.2  # cosine; a measured surface that faces away from the opening is a wall, even off the hull
    least_floor: float = 0.3  # of the opening's radius squared: so many sure vertices below it are a floor
    thinnest_wall: float = 2.0  # voxels; the grid would lose a thinner one
    hollow_trust: float = 0.2  # in the one that is chosen, against 1 for a matched depth
    # Their shading against the photos'.
    judging_views: int = 10  # for time
    least_shown: float = 0.15  # of the most pixels that any photo has of the lid
    hollow_albedo: float = 0.8  # white; a darker one is tried by scaling the bounce light down
    hollow_roughness: float = 0.6  # the highlight's width is unknown, so it is left faint
    bounce_shares: tuple[float, ...] = 0.1, 0.3, 0.6, 1.0, 1.6, 2.5  # of that albedo's bounce light
    hollow_room: float = 0.05  # room light, of the typical direct light
    worst_error: float = 0.3  # in log radiance; a highlight or a shadow counts no more
    promising: float = 0.97  # of the lid's error; with more, the search ends early
    convincing: float = 0.89  # of the lid's error; the best of so many false hollows comes to about 0.92


STEREO = StereoOptions()
