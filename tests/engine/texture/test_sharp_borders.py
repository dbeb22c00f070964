import numpy as np
from flashscan.engine.geometry.volume import Volume
from flashscan.engine.materials.palette import Palette
from flashscan.engine.texture.patterns import with_sharp_borders


def test_only_non_metals_with_a_long_border_get_a_texture():
    grid = np.moveaxis(np.mgrid[-30:31, -30:31, -30:31], 0, -1)
    mesh = Volume(np.full(3, -1.2), 0.04, np.float32(np.linalg.norm(grid, axis=-1) - 25.3)).surface()
    height, finishes = mesh.vertices[mesh.faces].mean(1)[:, 2], np.array([[0.5, 0, 1], [0.3, 1, 1]])

    def textured(metal):
        palette = Palette(metal.astype(int), np.full((2, 3), 0.5), finishes, np.zeros(2, bool))
        return with_sharp_borders(mesh, palette).patterned.tolist()

    assert textured(height > 0) == [True, False]
    assert textured(height > 0.99) == [False, False]
