"""gsplat's native operations, with their signatures in its Ops.h, computed by the reference."""

import torch
from flashscan.engine.raster import reference
from flashscan.engine.raster.interface import SurfelShapes
from flashscan.tests.engine.card.device import OPERATIONS, WAITS, to_card, to_host

# The fills, kernels, scans, sorts and copies that each issues in gsplat 1.5.3's csrc/, and its waits.
COSTS = {
    "projection_2dgs_fused_fwd": (2, 0),
    "projection_2dgs_fused_bwd": (4, 0),
    "intersect_tile": (5, 1),
    "intersect_offset": (1, 0),
    "rasterize_to_pixels_2dgs_fwd": (1, 0),
    "rasterize_to_pixels_2dgs_bwd": (7, 0),
}


class GsplatKernels:
    normal_sign = 1

    def lookup(self, name):
        def call(*arguments):
            OPERATIONS[name] += COSTS[name][0]
            WAITS[name] += COSTS[name][1]
            arguments = to_host(arguments)
            assert all(x.is_contiguous() for x in arguments if isinstance(x, torch.Tensor)), name
            return to_card(getattr(self, name)(*arguments))

        return call

    def projection_2dgs_fused_fwd(self, means, quats, scales, poses, intrinsics, width, height, eps, near, far, clip):
        """Like the real one, it leaves culled rows uninitialised, which here means NaN, except in the normals."""
        assert len(means) > 0 and scales.shape[1] == 3
        radii, *rows = self._project(means, quats, scales, poses, intrinsics, width, height, near)
        seen = radii[:, 0] > 0
        for values, fill in zip(rows := [x.clone() for x in rows], (torch.nan, torch.nan, torch.nan, 0), strict=True):
            values[~seen] = fill
        return radii.int()[None], *(values.contiguous()[None] for values in rows)

    def projection_2dgs_fused_bwd(self, means, quats, scales, poses, intrinsics, width, height, radii, _, *upstream):
        to_centres, to_depths, to_normals, to_transforms, pose_needs_gradient = upstream
        assert not pose_needs_gradient
        gradients = _pull_back(
            lambda *shape: self._project(*shape, poses, intrinsics, width, height, 0.0)[1:],
            (means, quats, scales),
            (to_centres[0], to_depths[0], to_transforms[0], to_normals[0]),
        )
        return *(gradient.where(radii[0, :, :1] > 0, 0) for gradient in gradients), None

    def intersect_tile(self, centres, radii, depths, image_ids, ids, images, tile, across, down, sort, segmented):
        """The lists only pass from one native operation to the next. These carry what the reference needs instead."""
        assert (images, tile, sort) == (1, 16, True) and centres.shape == radii.shape == (*depths.shape, 2)
        return None, torch.tensor([across, down]), radii[0]

    def intersect_offset(self, keys, images, across, down):
        assert keys.tolist() == [across, down]
        return torch.zeros(images, down, across, dtype=torch.int32)

    def rasterize_to_pixels_2dgs_fwd(self, centres, transforms, colours, opacities, normals, *rest):
        backgrounds, masks, width, height, tile, starts, radii = rest
        assert backgrounds is None and masks is None and starts.shape == (1, -(-height // tile), -(-width // tile))
        assert colours.shape[:-1] == opacities.shape == (1, len(radii)) and colours.shape[-1] in (4, 8, 16, 32)
        projected = reference.Projected(radii, centres[0], colours[0, :, -1], transforms[0], normals[0])
        channels = torch.cat([colours[0], self.normal_sign * normals[0]], 1)
        image, *planes = reference.blend(projected, opacities[0], channels, width, height)
        image = image.permute(1, 2, 0)[None]
        alpha, distortion, median = (plane[None, ..., None] for plane in planes)
        ids = torch.arange(2, dtype=torch.int32)  # only to be told apart
        return image[..., :-3].contiguous(), alpha, image[..., -3:].contiguous(), distortion, median, *ids

    def rasterize_to_pixels_2dgs_bwd(self, *arguments):
        surfels, densify, scene, drawn = arguments[:5], arguments[5], arguments[6:13], arguments[13:17]
        *upstream, absgrad = arguments[17:]
        image, alpha, last_ids, median_ids = drawn
        assert (image.shape, alpha.shape, last_ids, median_ids) == (upstream[0].shape, upstream[1].shape, 0, 1)
        assert densify.shape == surfels[0].shape and absgrad is False
        gradients = _pull_back(lambda *x: self.rasterize_to_pixels_2dgs_fwd(*x, *scene)[:5], surfels, upstream)
        return None, *gradients, torch.full_like(densify, torch.nan)

    @staticmethod
    def _project(means, quats, scales, poses, intrinsics, width, height, near):
        shapes = SurfelShapes(means, quats, scales[:, :2], None)
        return reference.project(shapes, poses[0], intrinsics[0], width, height, near)


@torch.enable_grad()
def _pull_back(function, inputs, upstream):
    leaves = [x.detach().requires_grad_() for x in inputs]
    return [x.contiguous() for x in torch.autograd.grad(function(*leaves), leaves, upstream)]
