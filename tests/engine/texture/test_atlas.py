import numpy as np
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.texture.atlas import unwrap


def test_a_spiral_ramp_does_not_overlap_itself():
    turn, reach = np.meshgrid(np.linspace(0, 5 * np.pi, 150), np.linspace(0.6, 1, 6), indexing="ij")
    vertices = np.stack([reach * np.cos(turn), reach * np.sin(turn), 0.05 * turn], -1).reshape(-1, 3)
    corner = np.arange(900).reshape(150, 6)[:-1, :-1].reshape(-1, 1)
    mesh = Mesh(vertices, np.concatenate([corner + [0, 1, 7], corner + [0, 7, 6]]))
    atlas, texels = unwrap(mesh, np.zeros(len(mesh.faces), int), 256)
    assert atlas.uv.min() > 0 and atlas.uv.max() < 1
    image = texels.image(texels.blend(vertices, mesh.faces), (9, 9, 9))
    column, row = (atlas.uv * 256).astype(int).T
    assert np.linalg.norm(image[row, column] - vertices[atlas.source], axis=1).max() < 0.05
