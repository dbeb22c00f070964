"""The tuned numbers of ordinary light. Errors are in log radiance, lengths in the subject's radius."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OrdinaryLightOptions:
    points: int = 5000  # on the mesh; a light of some hundred unknowns needs no more
    most_photos: int = 120  # that tell the kind of light, for time
    least_facing: float = 0.3  # cosine; at a flatter angle any surface mirrors the room
    levels: tuple[float, float] = 0.004, 0.9  # linear; a darker pixel is noise, and a brighter one may be clipped

    # Telling a flash.
    fewest_measured: int = 300  # vertices that stereo is sure of; with fewer, the hull has its say too
    fewest_sights: int = 200  # with fewer, a flash is taken for granted
    # The power of a flash's light that the brightness must follow, without and with a flash in EXIF. It is 0 under a
    # light that stays, and under a flash 1 on paint and about 0.6 on cloth.
    flash_darkening: tuple[float, float] = 0.42, 0.28
    flash_lean: float = 0.7  # tangent; a lamp that is further from the lens is no flash
    sure_lean: float = 0.15  # tangent; a nearer one is left to the fit, which places it better

    # What shades a point.
    directions: int = 96  # from which it may be hidden
    shadow_pixels: int = 256  # across each of their shadow maps
    shadow_bias: float = 2.0  # of those pixels
    smoothing: int = 3  # rounds over the mesh, against the steps between those directions' shadows
    lobes: int = 24  # that a light is made of; as narrow as they are many

    # Finding the light.
    steps: int = 150  # of Adam
    rates: tuple[float, float, float] = 0.06, 0.01, 0.01  # of the lobes, of the photos' gains and of the contrast
    stray: float = 0.02  # of the mean light reaches even a point that sees nothing of the room
    photo_error: float = 0.06  # between two photos of a point; a larger one counts ever less
    partners: int = 24  # points that are taken to have the same colour as each
    hue_reach: float = 0.05  # in log chromaticity; it counts as much as the subject's radius in choosing those
    paint_error: float = 0.15  # between two such points; a larger one is other paint, and counts ever less
    evenness: float = 0.006  # holds the lobes alike where the photos say nothing
    whiteness: float = 0.05  # holds them to one colour: a tint is more likely the subject's
    plain_curve: float = 0.02  # holds the camera's contrast to that of sRGB
    turning_start: float = 0.3  # the light that turns with the camera, against that which stays
    well_lit: float = 0.8  # of the points get less light than one that the photos show in its true colour
    brightest: tuple[float, float] = 0.97, 0.85  # so many of the points reflect no more than white paint
    darkest_shade: float = 0.3  # of a well-lit point's light; lifting deeper shade would mostly lift noise and errors
    sheen: float = 0.6  # of a colour's darkest channel at most is the room's reflection, as its strength is a guess


ORDINARY = OrdinaryLightOptions()
