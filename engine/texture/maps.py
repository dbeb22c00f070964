"""Solve each texel's normal, finish and colour against the photos."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..capture.views import Capture
from ..geometry.triangles import Mesh, unit_vectors
from ..materials.merging import Patches
from ..materials.palette import Palette
from ..model.brdf import COAT_REFLECTANCE
from ..model.ordinary_light.light import sheen_of
from ..model.surface import pixel_width
from ..stereo.pictures import SUBJECT
from . import trials, variation
from .bare_metal import stains_to_roughness
from .deblur import deblur_colors, deblurred_normals
from .expectations import expect_like_neighbours
from .fittings import FITTING_FINISH, Fittings, find_fittings, whole_parts
from .heights import lifted
from .options import HEIGHTS, TEXTURE
from .parts import find_glossy_parts
from .patterns import find_patterns, hold_albedos, with_sharp_borders
from .photometry.lighting import Photometry, views_of
from .photos import find_sharpening, finest_pixel, read_grey, stream_colors
from .soft_relief import solve_soft_relief
from .solver import blocks as b
from .solver.alignment import Alignment
from .solver.blocks import Blocks
from .solver.color import ColorPhoto, ColorSolver
from .solver.guides import GREY
from .solver.options import ALIGNMENT, SOLVER, WITHOUT_FLASH
from .solver.relief import solve_relief
from .strays import return_strays
from .texels import Texels


@dataclass(frozen=True, eq=False)
class Maps:
    """At T texels."""

    palette: Palette
    mesh: Mesh  # with its vertices where the texels were solved
    normal: np.ndarray  # [T, 3] in the world
    finish: np.ndarray  # [T, 2] roughness and metallic
    color: np.ndarray  # [T, parts², 3] float16, linear
    weight: np.ndarray  # [T] about the number of good photos behind that colour
    flash_offset: np.ndarray  # [3]
    power: float  # the factor on the fit's flash that these colours assume


class MapSolver:
    """`palette` starts as the fit's, and `sampling` is the preset's."""

    palette: Palette
    basis: np.ndarray  # [T]
    fittings: Fittings | None = None

    def __init__(
        self, capture: Capture, photometry: Photometry, mesh: Mesh, texels: Texels, palette: Palette, sampling: float
    ) -> None:
        self.tried, self.height_rounds = round(sampling * TEXTURE.tried_texels), math.ceil(sampling * HEIGHTS.rounds)
        self.capture, self.photometry, self.mesh, self.texels = capture, photometry, mesh, texels
        self.photos, self.darkest = read_grey(capture, photometry, texels.width)
        self.pixel = pixel_width([view.camera for view in photometry.views], SUBJECT)
        self.grey_pixel = self.pixel / np.median(self.photos.zooms[:, 0])
        self.flash_offset, self.alignment = photometry.flash_offset, Alignment(self.photos.guides)
        normals = unit_vectors(texels.blend(mesh.normals, mesh.faces))
        self.blocks = Blocks.of(texels.blend(mesh.vertices, mesh.faces), normals)
        self._adopt(palette)
        self.blocks[b.ALBEDO], self.blocks[b.FIRMNESS] = (palette.colors @ GREY)[self.basis], TEXTURE.trial_tilt**-2
        self.blocks[b.MIRROR] = self.blocks[b.ALBEDO] * self.blocks[b.METALLIC]

    def solve(self, parts: int, keep_materials: bool, progress: Callable[[float], None]) -> Maps:
        """Once only. A texel gets `parts` × `parts` colours."""
        self.align(1 if self.capture.rendered else TEXTURE.alignments, gain=False)
        progress(0.1)
        if not self.photometry.intensity:  # Without a flash, all that the photos tell is colour.
            self._adopt(replace(self.palette, patterned=np.ones_like(self.palette.patterned)))
        elif not keep_materials:
            self.settle_materials()
            photos = list(stream_colors(self.capture, self.photometry, self.pixel))
            self.find_parts(photos)
            progress(0.3)
            self.find_variation(photos)
            del photos
        if not (keep_materials or self.capture.rendered):  # Exact outlines have placed a render's surface better.
            self.lift_vertices()
        progress(0.45)
        self.solve_normals()
        progress(0.55)
        return self.solve_colors(parts, lambda share: progress(0.55 + 0.45 * share))

    def align(self, steps: int, gain: bool, warp: bool = True) -> None:
        sample = self.blocks.thinned(ALIGNMENT.texels)[0]
        sample[b.FIRMNESS] = TEXTURE.tilt**-2
        for _ in range(steps):
            self.alignment.step(self.photos, sample, warp=warp and not self.capture.rendered, gain=gain)

    def settle_materials(self) -> None:
        """The materials and their finishes, and the flash that goes with them."""
        patches = Patches.of(self.mesh, self.palette.face_basis, self.pixel)
        some, texel = self.blocks.thinned(TEXTURE.sampled_texels)
        solve_relief(self.photos, some)
        face = self.texels.face[texel]
        turn = self.mesh.curvatures * self.grey_pixel
        chosen = trials.choose_texels(some, patches.of_face[face], turn[face], self.tried)
        if not len(chosen):
            return

        def settled(chosen: np.ndarray) -> Palette:
            costs = trials.try_finishes(self.photos, self.darkest, some.some(chosen))[: len(chosen)]
            return trials.settled(self.palette, patches, patches.of_face[face[chosen]], costs, some[b.ALBEDO][chosen])

        if self.capture.light_position is None:
            rough, sample = settled(chosen[::4]), some.some(chosen)
            sample.set_finish(rough.finishes[rough.face_basis[face[chosen]]])
            rotations = np.array([view.camera.rotation for view in self.photometry.views])
            self.photos, move = trials.place_flash(self.photos, sample, rotations)
            self.flash_offset = self.flash_offset + move
        palette = settled(chosen)
        self._adopt(trials.fine_tuned(self.photos, some.some(chosen), palette.face_basis[face[chosen]], palette))

    def find_parts(self, photos: list[ColorPhoto]) -> None:
        def colors_of(sample: Blocks) -> np.ndarray:
            return self._rough_colors(sample, photos)[0]

        before = self.palette
        for mend in (return_strays, find_glossy_parts):
            self._adopt(mend(self.photos, self.blocks, self.texels, self.mesh, self.palette, colors_of))
        if self.palette is not before:
            self.settle_materials()

    def find_variation(self, photos: list[ColorPhoto]) -> None:
        """What varies within a material: paint on metal, roughness, and a pattern."""
        blocks = self.blocks
        some, texel = blocks.thinned(TEXTURE.sampled_texels)
        colors, weight = self._rough_colors(some, photos)
        if self.capture.flash_watts is None:
            own = weight > TEXTURE.good_weight
            power = trials.least_power(colors[own], self.basis[texel[own]], some[b.METALLIC][own])
            self.photos = self.photos._replace(guides=self.photos.guides._replace(power=np.float32(power)))
            blocks[b.MIRROR] /= power
        if (self.palette.finishes[:, 1] == 1).any():
            palette = variation.find_metal(self.photos, some, self.texels.face[texel], colors, self.mesh, self.palette)
            self._adopt(palette.in_use(np.bincount(palette.face_basis, self.mesh.areas)))
            metal = np.flatnonzero(blocks[b.METALLIC] == 1)
            colors = self._rough_colors(blocks.some(metal), photos)[0][: len(metal)]
            variation.find_paint(self.photos, blocks, self.texels, self.basis, metal, colors, self.grey_pixel)
        self.find_fittings(photos)
        # A rougher finish would explain the fittings' misplaced glints, and make them too dark.
        added = np.isin(np.arange(len(self.palette.colors)), self.basis[self.fittings.texel] if self.fittings else ())
        variation.vary_roughness(self.photos, blocks, self.texels, self.mesh, self.basis, kept=added)
        self.palette, usual = find_patterns(self.photos, blocks, self.texels, self.mesh, self.palette, self.grey_pixel)
        if not self.capture.rendered:  # Its borders are exact enough, and its plain colours truly plain.
            self.palette = with_sharp_borders(self.mesh, self.palette)
        hold_albedos(blocks, self.texels, self.palette, usual)

    def find_fittings(self, photos: list[ColorPhoto]) -> None:
        """They all become one more material. The other texels of its faces stay non-metal, but take its roughness."""
        blocks, palette = self.blocks, self.palette
        metal = palette.finishes[palette.face_basis, 1] == 1
        self.fittings = find_fittings(self.photos, self.darkest, blocks, self.texels, self.mesh, metal, self.grey_pixel)
        if not self.fittings:
            return
        covered = np.bincount(self.texels.face[self.fittings.texel], minlength=len(metal)) > 0
        whole = whole_parts(covered, self.mesh, palette.face_basis, metal)
        self.fittings = self.fittings.with_faces(whole, self.texels, self.mesh)
        texel = self.fittings.texel
        blocks.put(texel, dict(zip((b.ROUGHNESS, b.METALLIC, b.SPECULAR), FITTING_FINISH, strict=True)))
        color = np.median(self._rough_colors(blocks.some(texel), photos)[0], 0)
        blocks.put(texel, {b.MIRROR: color @ GREY})
        palette = palette.with_material(covered | whole, color, FITTING_FINISH)
        self.palette = palette.in_use(np.bincount(palette.face_basis, self.mesh.areas))
        self.basis = self.palette.face_basis.astype(np.uint8)[self.texels.face]
        blocks.put(np.flatnonzero(self.basis == self.basis[texel[0]]), {b.ROUGHNESS: FITTING_FINISH[0]})

    def lift_vertices(self) -> None:
        guides, cameras = self.photos.guides, [view.camera for view in self.photometry.views]
        self.alignment.unwarp(guides)  # The warps have hidden what the shape has wrong.
        for _ in range(self.height_rounds):
            self.align(1, gain=True, warp=False)
            self.mesh = lifted(self.photos, self.blocks, self.texels, self.mesh, self.grey_pixel, self.capture.ground)
            self.blocks[b.POINT] = self.texels.blend(self.mesh.vertices, self.mesh.faces)
            self.blocks[b.SMOOTH] = unit_vectors(self.texels.blend(self.mesh.normals, self.mesh.faces))
            for photo, view in enumerate(views_of(self.mesh, self.capture, cameras, self.flash_offset)):
                guides.put_view(photo, view)
        self.align(1, gain=True)  # With those before the normals, the warps are back.

    def solve_normals(self) -> None:
        self.align(0 if self.capture.rendered else TEXTURE.gain_rounds, gain=True)
        if not self.photometry.intensity:
            return solve_soft_relief(self.photos, self.blocks, self.texels, self.mesh)
        self.blocks[b.FIRMNESS] = TEXTURE.tilt**-2
        solve_relief(self.photos, self.blocks)
        if not self.capture.rendered:  # A render's normals only get worse.
            expect_like_neighbours(self.texels, self.blocks)
            solve_relief(self.photos, self.blocks)

    def solve_colors(self, parts: int, progress: Callable[[float], None]) -> Maps:
        guides, blocks = self.photos.guides, self.blocks
        del self.photos, self.darkest  # The colours need the memory.
        options = SOLVER if guides.intensity else WITHOUT_FLASH
        solver = ColorSolver(guides, blocks, self.texels.steps[self.texels.face], parts, options)
        width = self.texels.width / parts
        for photo in stream_colors(self.capture, self.photometry, width, find_sharpening(self.capture, width)):
            solver.add(photo)
            progress((photo.number + 1) / len(self.capture.views))
        finish = np.column_stack([blocks[b.ROUGHNESS], blocks[b.METALLIC]])
        (color, weight), pixel = solver.colors(), finest_pixel(self.capture) / self.texels.width
        if not guides.intensity:  # The solver has taken out a whole coat's reflection.
            color += COAT_REFLECTANCE - sheen_of(color + COAT_REFLECTANCE)
        self._even_out_metals(color, weight, finish)
        if self.capture.rendered:
            deblur_colors(self.texels, color, max(pixel * parts, 1))
        normal = self._sharp_normals(pixel) if guides.intensity else blocks[b.NORMAL]
        return Maps(self.palette, self.mesh, normal, finish, color, weight, self.flash_offset, float(guides.power))

    def _even_out_metals(self, color: np.ndarray, weight: np.ndarray, finish: np.ndarray) -> None:
        """In place. All three are as in `Maps`."""
        bare = finish[:, 1] == 1
        if self.fittings:
            self.fittings.even_out(color)
            bare[self.fittings.texel] = False
        for metal in np.flatnonzero(self.palette.patterned & (self.palette.finishes[:, 1] == 1)):
            own = np.flatnonzero(bare & (self.basis == metal))
            color[own], rougher = stains_to_roughness(color[own], weight[own])
            finish[own, 0] = (finish[own, 0] * rougher).clip(max=1)

    def _sharp_normals(self, pixel: float) -> np.ndarray:
        """[T, 3]. A photo's `pixel` is so many texels wide."""
        solved = self.blocks[b.NORMAL]
        sharp = deblurred_normals(self.texels, solved, pixel)
        if self.capture.rendered:
            return sharp
        # Photographs never lie quite on each other, which embosses a print a little, and gloss would show that.
        glossy_print = self.palette.patterned & (self.palette.finishes[:, 0] <= TEXTURE.rough)
        return np.where(glossy_print[self.basis, None], solved, sharp)

    def _adopt(self, palette: Palette) -> None:
        self.palette, self.basis = palette, palette.face_basis.astype(np.uint8)[self.texels.face]
        self.blocks.set_finish(palette.finishes[self.basis])

    def _rough_colors(self, sample: Blocks, photos: list[ColorPhoto]) -> tuple[np.ndarray, np.ndarray]:
        """[N, 3] from `photos` at the fit's resolution, and their weights [N]."""
        solve_relief(self.photos, sample)
        solver = ColorSolver(self.photos.guides, sample, np.zeros((len(sample), 6), np.float32), 1)
        for photo in photos:
            solver.add(photo)
        colors, weight = solver.colors()
        return colors[:, 0].astype(np.float32), weight
