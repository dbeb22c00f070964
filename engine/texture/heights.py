"""The last touch to the shape: each vertex slides along its normal until the full-size photos agree on its texels.

The mesh stage matches patches, which round off a step that is narrower than they are: a seam, a sewn-on stripe.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh, link
from ..mesh.intersections import untangled
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.parallax import measure_parallax
from .solver.relief import GreyPhotos
from .texels import Texels


def lifted(photos: GreyPhotos, blocks: Blocks, texels: Texels, mesh: Mesh, pixel: float, ground: Plane | None) -> Mesh:
    """`pixel` is the width of the `photos`' at the subject. What lies on the `ground` stays flat."""
    # What a glossy surface mirrors is a pattern too, but at another depth.
    rough = (blocks[b.ROUGHNESS] > TEXTURE.rough) & (blocks[b.METALLIC] < 1)
    count = len(mesh.vertices)
    stride = max(int(np.sqrt(len(rough) / (TEXTURE.height_texels * count))) + 1, 2)
    if not len(chosen := texels.grid(stride, rough)):
        return mesh
    sample, some = blocks.some(chosen), texels.some(chosen)
    sample[b.FIRMNESS] = TEXTURE.height_tilt**-2
    entries = some.weights.ravel().astype(float), mesh.faces[some.face].ravel(), np.arange(len(chosen) + 1) * 3
    corners = sparse.csr_matrix(entries, (len(chosen), count))
    bending = sparse.csgraph.laplacian(link(mesh.edges, count), symmetrized=True)
    hold = TEXTURE.height_smoothing * bending + TEXTURE.height_hold * sparse.identity(count)
    hold *= len(rough) / count / (stride * pixel) ** 2
    freedom = (ground.above(mesh.vertices) / (TEXTURE.height_steps * pixel)).clip(0, 1) if ground else 1.0
    heights, moved = np.zeros(count), mesh
    for _ in range(TEXTURE.height_steps):
        sample[b.POINT] = some.blend(moved.vertices, mesh.faces)
        firmness, pull = measure_parallax(photos, sample)
        system = (corners.T @ sparse.diags(firmness / TEXTURE.height_pace) @ corners + hold).tocsr()
        step = cg(system, corners.T @ pull - hold @ heights, maxiter=30, M=sparse.diags(1 / system.diagonal()))[0]
        heights += freedom * step.clip(-pixel, pixel)  # A slope is true no further.
        moved = mesh.moved(mesh.vertices + mesh.normals * heights[:, None])
    return untangled(moved, mesh.vertices)
