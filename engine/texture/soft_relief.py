"""Fine relief without a flash, where the light has come from several sides: on a turntable, or after a flip."""

import numpy as np

from ..geometry.triangles import Mesh, unit_vectors
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.leaning import solve_tilts
from .solver.relief import GreyPhotos, solve_relief
from .texels import Texels


def solve_soft_relief(photos: GreyPhotos, blocks: Blocks, texels: Texels, mesh: Mesh) -> None:
    """Sets the `blocks`' albedos, and their normals if the photos' lights differ enough to tell them."""
    if np.linalg.norm(photos.guides.leans.std(0)) < TEXTURE.least_turning:
        return solve_relief(photos, blocks)
    blocks[b.FIRMNESS] = TEXTURE.soft_tilt**-2
    solve_tilts(photos, blocks)
    # A wide tilt is mostly an error of the light, as in a hollow. Stereo has measured those better.
    normal, evenly = blocks[b.NORMAL], np.ones(len(blocks), np.float32)
    wide = texels.local_means(normal - blocks[b.SMOOTH], evenly, mesh, TEXTURE.soft_rounds)
    blocks[b.NORMAL] = unit_vectors(normal - wide)
