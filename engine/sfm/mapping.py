"""Structure from motion on ready features: verified pairs into COLMAP's database, then its incremental mapper.

Only the process that `process.py` starts may import this. It writes into the current folder.
"""

from collections.abc import Callable, Iterable

import numpy as np
import pycolmap
from pycolmap import Reconstruction

from .features import Features, Sensor, likely_partners, match
from .options import OPTIONS

_DATABASE, _HERE = "database.db", "."

Pair = tuple[int, int]
Report = Callable[[float], None]


def reconstruct(sensors: list[Sensor], features: list[Features], report: Report) -> Reconstruction:
    """The largest model, perhaps empty, with cameras at full size. Photo i becomes image i + 1."""
    pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)
    pycolmap.set_random_seed(0)
    # The model is solved at the features' size, so that its limits in pixels suit any sensor.
    model = _solve(_PairGraph(sensors, features), not all(sensor.focal_is_exact for sensor in sensors), report)
    for image in model.images.values():
        sensor, found = sensors[image.image_id - 1], features[image.image_id - 1]
        scale = np.divide((sensor.width, sensor.height), found.size)
        for point in image.points2D:
            point.xy = point.xy * scale
        model.camera(image.camera_id).rescale(sensor.width, sensor.height)
    return model


def _first_guess(sensor: Sensor, features: Features) -> pycolmap.Camera:
    width, height = features.size
    focal = sensor.focal_pixels * width / sensor.width if sensor.focal_pixels else float(max(width, height))
    return pycolmap.Camera(
        camera_id=sensor.lens,
        model="SIMPLE_RADIAL",
        width=width,
        height=height,
        params=[focal, width / 2, height / 2, 0.0],
        has_prior_focal_length=bool(sensor.focal_pixels),
    )


class _PairGraph:
    """COLMAP's database, and which pairs have been tried."""

    def __init__(self, sensors: list[Sensor], features: list[Features]) -> None:
        lenses: dict[int, pycolmap.Camera] = {}
        self.cameras = [lenses.setdefault(s.lens, _first_guess(s, f)) for s, f in zip(sensors, features, strict=True)]
        self.features = features
        self.tried: set[Pair] = set()
        with pycolmap.Database.open(_DATABASE) as database, pycolmap.DatabaseTransaction(database):
            for camera in lenses.values():
                database.write_camera(camera, use_camera_id=True)
                rig = pycolmap.Rig(rig_id=camera.camera_id)
                rig.add_ref_sensor(camera.sensor_id)
                database.write_rig(rig, use_rig_id=True)
            for number, (sensor, camera, photo) in enumerate(zip(sensors, self.cameras, features, strict=True), 1):
                image = pycolmap.Image(name=sensor.name, camera_id=camera.camera_id, image_id=number)
                database.write_image(image, use_image_id=True)
                frame = pycolmap.Frame(frame_id=number, rig_id=camera.camera_id)
                frame.add_data_id(image.data_id)
                database.write_frame(frame, use_frame_id=True)
                database.write_keypoints(number, photo.positions)

    def add(self, pairs: Iterable[Pair], report: Report) -> None:
        fresh = sorted({(min(pair), max(pair)) for pair in pairs} - self.tried)
        self.tried.update(fresh)
        options = pycolmap.TwoViewGeometryOptions(min_num_inliers=OPTIONS.fewest_matches, detect_watermark=False)
        options.ransac.max_error, options.ransac.random_seed = OPTIONS.pair_error, 0
        options.ransac.min_num_trials, options.ransac.max_num_trials = OPTIONS.pair_trials
        with pycolmap.Database.open(_DATABASE) as database, pycolmap.DatabaseTransaction(database):
            for done, (i, j) in enumerate(fresh):
                report(done / len(fresh))
                first, second = self.features[i], self.features[j]
                matches = match(first.unit_descriptors(), second.unit_descriptors())
                if len(matches) < OPTIONS.fewest_matches:
                    continue
                geometry = pycolmap.estimate_two_view_geometry(
                    self.cameras[i], first.positions, self.cameras[j], second.positions, matches, options
                )
                database.write_matches(i + 1, j + 1, matches)
                database.write_two_view_geometry(i + 1, j + 1, geometry)


def _solve(graph: _PairGraph, refine_focal: bool, report: Report) -> Reconstruction:
    partners = likely_partners(graph.features)
    count = len(partners)
    # In a dense capture the closest photos are too alike to measure depth, so partners are picked further apart.
    stride = int(np.clip(count // OPTIONS.sparse_count, 1, OPTIONS.longest_stride))
    pairs = [(i, j) for i in range(count) for j in partners[i][::stride][: OPTIONS.partners]]
    pairs += [(i, i + step) for step in (1, 2 * stride) for i in range(count - step)]
    graph.add(pairs, lambda done: report(0.05 + 0.3 * done))
    options = _mapper_options(refine_focal)
    model = _map(options, None, count, lambda done: report(0.35 + 0.3 * done))

    # Poses show which photos really are neighbours, which closes loops; photos left out get a wider search.
    posed = {image_id - 1 for image_id in model.reg_image_ids()}
    left_out = [i for i in range(count) if i not in posed]
    pairs = _neighbours_by_pose(model, stride)
    pairs += [(i, j) for i in left_out for j in partners[i][: OPTIONS.wider_search * OPTIONS.partners]]
    graph.add(pairs, lambda done: report(0.65 + 0.15 * done))
    if left_out:
        start = model if 2 * len(posed) > count else None
        model = _map(options, start, count, lambda done: report(0.8 + 0.1 * done))
    return _polish(model, refine_focal) if model.num_reg_images() > 2 else model


def _mapper_options(refine_focal: bool) -> pycolmap.IncrementalPipelineOptions:
    """Few, short adjustments while the model grows: `_polish` does the precise one."""
    options = pycolmap.IncrementalPipelineOptions(
        extract_colors=False,
        random_seed=0,
        num_threads=1,  # threads would make the result differ from run to run
        max_num_models=4,
        ba_refine_focal_length=refine_focal,
        ba_local_max_num_iterations=OPTIONS.iterations[0],
        ba_local_max_refinements=1,
        ba_global_frames_ratio=OPTIONS.adjusted_growth,
        ba_global_points_ratio=OPTIONS.adjusted_growth,
        ba_global_max_num_iterations=OPTIONS.iterations[1],
        ba_global_max_refinements=1,
        ba_global_function_tolerance=1e-4,
    )
    options.mapper.ba_local_num_images, options.mapper.abs_pose_max_error = 4, OPTIONS.pose_error
    options.mapper.abs_pose_min_num_inliers = OPTIONS.pose_matches
    return options


def _map(
    options: pycolmap.IncrementalPipelineOptions, start: Reconstruction | None, count: int, report: Report
) -> Reconstruction:
    registered = 0

    def on_photo() -> None:
        nonlocal registered
        registered += 1
        report(min(1.0, registered / count))

    if start is not None:
        start.write(_HERE)
    earlier = _HERE if start else ""
    models = pycolmap.incremental_mapping(_DATABASE, _HERE, "models", options, earlier, next_image_callback=on_photo)
    return max(models.values(), key=lambda m: m.num_reg_images(), default=start or Reconstruction())


def _neighbours_by_pose(model: Reconstruction, stride: int) -> list[Pair]:
    ids = sorted(model.reg_image_ids())
    axes = np.array([model.image(i).viewing_direction() for i in ids]).reshape(-1, 3)
    nearest = np.argsort(-axes @ axes.T, axis=1)[:, 1::stride][:, : OPTIONS.nearest]
    return [(i - 1, ids[j] - 1) for i, row in zip(ids, nearest, strict=True) for j in row]


def _polish(model: Reconstruction, refine_focal: bool) -> Reconstruction:
    """Triangulate all the matches, then adjust with a loss that ignores highlights, which slide over the surface."""
    mapper = _mapper_options(refine_focal)
    model = pycolmap.triangulate_points(model, _DATABASE, _HERE, _HERE, clear_points=False, options=mapper)
    options = pycolmap.BundleAdjustmentOptions(print_summary=False, refine_focal_length=refine_focal)
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.loss_function_scale = OPTIONS.loss_scale
    solver = {"max_num_iterations": OPTIONS.iterations[2], "function_tolerance": 1e-5, "num_threads": 1}
    options.ceres.solver_options.mergedict(solver)
    config = pycolmap.BundleAdjustmentConfig()
    for image_id in model.reg_image_ids():
        config.add_image(image_id)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    pycolmap.create_default_bundle_adjuster(options, config, model).solve()  # bundle_adjustment() turns logging back on
    pycolmap.ObservationManager(model).filter_all_points3D(OPTIONS.point_error, OPTIONS.point_angle)
    return model
