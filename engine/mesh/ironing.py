"""The normals to refine towards where no flash has measured them."""

import numpy as np
from scipy import sparse

from ..geometry.triangles import Mesh, unit_vectors
from .options import MESH


def ironed_normals(mesh: Mesh, fitted: np.ndarray, firmness: np.ndarray) -> np.ndarray:
    """[V, 3] the mesh's own, blurred up to its creases; the `fitted` ones where anchors of `firmness` [V] are dense.

    Between the spots of a pattern, every bump is the noise of stereo and the fit.
    """
    first, second = mesh.edges.T
    calm, count = unit_vectors(mesh.smoothed(mesh.normals, 2)), len(mesh.vertices)
    flow = 1 / (1 + (np.linalg.norm(calm[first] - calm[second], axis=1) / MESH.crease_turn) ** 4)
    links = sparse.csr_matrix((flow, (first, second)), (count, count))
    pace = sparse.diags(1 / (np.bincount(mesh.edges.ravel(), minlength=count) + 1))
    blur = sparse.identity(count) - pace @ sparse.csgraph.laplacian(links + links.T)
    hold = np.interp(mesh.smoothed(firmness, MESH.ironing_rounds), MESH.dense_anchors, (0, 1)) ** 2
    blur, held = (sparse.diags(1 - hold) @ blur).tocsr(), hold[:, None] * fitted
    normals = mesh.normals
    for _ in range(MESH.unmeasured_rounds):
        normals = blur @ normals + held
    return unit_vectors(normals)
