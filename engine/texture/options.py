"""The tuned numbers of the UVs and the maps."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class TextureOptions:
    finest_texel: float = 0.7  # pixels; the photos hold nothing finer, so a larger texture is interpolated
    atlas_fill: float = 0.4  # about this share of a texture lies on the surface
    smallest_size: int = 256  # texels that are solved along a side, so that the gutters leave room
    gutter: float = 2.0  # texels around each chart that repeat its edge
    least_facing: float = 0.15  # cosine between a face and its chart's axis; flatter faces get too few texels
    axis_rounds: tuple[int, ...] = (30, 12, 6, 3)  # of blur before each vote on the axes, for few and compact charts
    overlap: float = 6.0  # texels; a vertex further from the point that its texel shows is hidden by another part
    photo_firmness: float = 5.0  # times the usual hold on the mesh's normals, or a photograph's print would be embossed
    relief_rounds: int = 2  # of blur over the mesh; from photographs, only what is finer enters the normal map
    steepest_normal: float = 0.2  # least z in the normal map; a flatter normal would render black
    clipping: float = 0.0007  # mean loss in √colour allowed, so that a few stray texels do not set a colour factor
    least_inland: float = 0.2  # of a material's texels must lie away from its borders to set that factor alone


TEXTURE = TextureOptions()
