"""Structure from motion on ready features: verified pairs into COLMAP's database, then its incremental mapper.

Only the process that `process.py` starts may import this. It writes into the current folder.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pycolmap
from pycolmap import Reconstruction

from ..geometry.turntable import guess_poses
from ..jit.threads import in_threads, reported
from .features import Features, Sensor
from .joining import join
from .matching import Epipolar, in_company, likely_partners, match
from .options import OPTIONS
from .sparse import Sparse
from .tripod import adjust_on_circles, tripod_circles

_DATABASE, _HERE = "database.db", "."
_CALIBRATED = pycolmap.TwoViewGeometryConfiguration.CALIBRATED

Pair = tuple[int, int]
Report = Callable[[float], None]


def reconstruct(
    sensors: list[Sensor], features: list[Features], start: Sparse, report: Report
) -> tuple[Reconstruction, Sparse]:
    """The largest model, perhaps empty, with cameras at full size, and its arrays. Photo i becomes image i + 1.

    Poses that `start` has are built on, and its groups are joined.
    """
    pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)
    pycolmap.set_random_seed(0)
    # The model is solved at the features' size, so that its limits in pixels suit any sensor.
    graph, refine_focal = _PairGraph(sensors, features, start), not all(sensor.focal_is_exact for sensor in sensors)
    model = _go_on(graph, start, refine_focal, report) if len(start.posed) else _solve(graph, refine_focal, report)
    sparse = _arrays(model, start)
    for image in model.images.values():
        sensor, found = sensors[image.image_id - 1], features[image.image_id - 1]
        scale = np.divide((sensor.width, sensor.height), found.size)
        for point in image.points2D:
            point.xy = point.xy * scale
        model.camera(image.camera_id).rescale(sensor.width, sensor.height)
    return model, sparse


def _arrays(model: Reconstruction, start: Sparse) -> Sparse:
    sparse = replace(Sparse.unposed(len(start.groups)), fixed=start.fixed)
    for image_id in model.reg_image_ids():
        image, photo = model.image(image_id), image_id - 1
        sparse.groups[photo], sparse.poses[photo, :3] = 0, image.cam_from_world().matrix()
        lens = model.camera(image.camera_id)
        sparse.lenses[photo] = lens.width, lens.height, *lens.params
    points = [point for _, point in sorted(model.points3D.items())]
    seen = [(n, each.image_id - 1, each.point2D_idx) for n, point in enumerate(points) for each in point.track.elements]
    sparse.points = np.array([point.xyz for point in points]).reshape(-1, 3)
    sparse.observations = np.array(seen, int).reshape(-1, 3)
    return sparse


def _first_guess(sensor: Sensor, features: Features, known: np.ndarray) -> pycolmap.Camera:
    """`known` is a row of `Sparse.lenses`."""
    width, height = features.size
    focal = sensor.focal_pixels * width / sensor.width if sensor.focal_pixels else float(max(width, height))
    return pycolmap.Camera(
        camera_id=sensor.lens,
        model="SIMPLE_RADIAL",
        width=width,
        height=height,
        params=known[2:] if known.any() else [focal, width / 2, height / 2, 0.0],
        has_prior_focal_length=bool(sensor.focal_pixels or known.any()),
    )


class _PairGraph:
    """COLMAP's database, and which pairs have been tried."""

    def __init__(self, sensors: list[Sensor], features: list[Features], start: Sparse) -> None:
        lenses: dict[int, pycolmap.Camera] = {}
        for i in np.lexsort((~start.lenses.any(1), ~start.fixed)):
            lenses.setdefault(sensors[i].lens, _first_guess(sensors[i], features[i], start.lenses[i]))
        self.cameras = [lenses[sensor.lens] for sensor in sensors]
        self.names, self.features = [sensor.name for sensor in sensors], features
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

    def add(self, pairs: Iterable[Pair], report: Report, posed: Sparse | None = None) -> None:
        """Matches must fit the poses of `posed`, or else any one geometry: between two placings, often the table's."""
        fresh = sorted({(min(pair), max(pair)) for pair in pairs} - self.tried)
        self.tried.update(fresh)
        options = pycolmap.TwoViewGeometryOptions(min_num_inliers=OPTIONS.fewest_matches, detect_watermark=False)
        options.ransac.max_error, options.ransac.random_seed = OPTIONS.pair_error, 0
        options.ransac.min_num_trials, options.ransac.max_num_trials = OPTIONS.pair_trials

        def verified(pair: Pair) -> tuple[Pair, np.ndarray, pycolmap.TwoViewGeometry | None]:
            (first, second), (lens, other_lens) = (self.features[n] for n in pair), (self.cameras[n] for n in pair)
            matches = match(first, second, None if posed is None else self._epipolar(*pair, posed))
            motion = np.linalg.norm(first.positions[matches[:, 0]] - second.positions[matches[:, 1]], axis=1)
            matches = matches[motion > OPTIONS.least_motion]
            if len(matches) >= OPTIONS.fewest_matches:
                matches = matches[in_company(first.positions[matches[:, 0]], second.positions[matches[:, 1]])]
            if len(matches) < OPTIONS.fewest_matches:
                return pair, matches, None
            if posed is not None:
                return pair, matches, pycolmap.TwoViewGeometry(config=_CALIBRATED, inlier_matches=matches)
            spots = lens, first.positions, other_lens, second.positions
            return pair, matches, pycolmap.estimate_two_view_geometry(*spots, matches, options)

        results = in_threads(verified, fresh)
        with pycolmap.Database.open(_DATABASE) as database, pycolmap.DatabaseTransaction(database):
            for (i, j), matches, geometry in reported(results, len(fresh), report):
                if geometry is not None:
                    database.write_matches(i + 1, j + 1, matches)
                    database.write_two_view_geometry(i + 1, j + 1, geometry)

    def _epipolar(self, i: int, j: int, posed: Sparse) -> Epipolar:
        rays = (self.cameras[n].cam_from_img(self.features[n].positions.astype(float)).reshape(-1, 2) for n in (i, j))
        first, second = (np.c_[ray, np.ones(len(ray))] for ray in rays)
        return Epipolar.of(first, second, posed.poses[j] @ np.linalg.inv(posed.poses[i]), self.cameras[j].focal_length)

    def triangulated(self, posed: Sparse) -> Reconstruction:
        model = Reconstruction()
        for camera in {self.cameras[photo].camera_id: self.cameras[photo] for photo in posed.posed}.values():
            model.add_camera_with_trivial_rig(camera)
        for photo in posed.posed.tolist():
            positions, lens = self.features[photo].positions.astype(float), self.cameras[photo].camera_id
            image = pycolmap.Image(self.names[photo], positions, lens, photo + 1)
            model.add_image_with_trivial_frame(image, pycolmap.Rigid3d(posed.poses[photo, :3]))
        return _triangulate(model)


def _solve(graph: _PairGraph, refine_focal: bool, report: Report) -> Reconstruction:
    partners = likely_partners(graph.features)
    count = len(partners)
    stride = _stride(count)
    pairs = [(i, j) for i in range(count) for j in partners[i][::stride][: OPTIONS.partners]]
    pairs += [(i, i + step) for step in (1, 2 * stride) for i in range(count - step)]
    graph.add(pairs, lambda done: report(0.05 + 0.3 * done))
    options = _mapper_options(refine_focal)
    model = _map(options, None, count, lambda done: report(0.35 + 0.3 * done))

    # Poses show which photos really are neighbours, which closes loops; photos left out get a wider search.
    posed = _arrays(model, Sparse.unposed(count))
    left_out = np.flatnonzero(posed.groups < 0).tolist()
    pairs = _neighbours(posed, posed.groups == 0, stride)
    pairs += [(i, j) for i in left_out for j in partners[i][: OPTIONS.wider_search * OPTIONS.partners]]
    graph.add(pairs, lambda done: report(0.65 + 0.15 * done))
    if left_out:
        start = model if 2 * len(left_out) < count else None
        model = _map(options, start, count, lambda done: report(0.8 + 0.1 * done))
    return _polish(graph, model, refine_focal, posed.fixed) if model.num_reg_images() > 2 else model


def _go_on(graph: _PairGraph, start: Sparse, refine_focal: bool, report: Report) -> Reconstruction:
    count, groups = len(start.groups), np.unique(start.groups[start.posed])
    stride = _stride(count)
    pairs = [pair for group in groups for pair in _neighbours(start, start.groups == group, stride)]
    graph.add(pairs, lambda done: report(0.3 * done), start)
    model, posed = graph.triangulated(start), start
    if len(groups) > 1:
        posed = join(replace(_arrays(model, start), groups=start.groups, tables=start.tables), graph.features)
        pairs = []
        for group in np.unique(start.groups[posed.posed]):
            own = start.groups == group
            pairs += _neighbours(posed, own, stride, (posed.groups == 0) & ~own)
        graph.add(pairs, lambda done: report(0.4 + 0.2 * done), posed)
        model = _adjust(graph.triangulated(posed), refine_focal, start.fixed)
    if len(left_out := np.flatnonzero(start.groups < 0)):
        partners = likely_partners(graph.features)
        pairs = [(i, j) for i in left_out for j in (i - 1, i + 1, *partners[i][: 2 * OPTIONS.partners])]
        unjoined = {-1, count, *np.flatnonzero((start.groups >= 0) & (posed.groups < 0))}
        graph.add([(int(i), int(j)) for i, j in pairs if j not in unjoined], lambda done: report(0.7 + 0.1 * done))
        options = _mapper_options(refine_focal)
        options.fix_existing_frames, options.load_all_images = True, True
        options.constant_cameras = {graph.cameras[photo].camera_id for photo in posed.posed}
        model = _map(options, model, count, lambda done: report(0.8 + 0.1 * done))
    return _polish(graph, model, refine_focal, start.fixed, joined=len(groups) > 1)


def _stride(count: int) -> int:
    """In a dense capture the closest photos are too alike to measure depth, so partners are picked further apart."""
    return int(np.clip(count // OPTIONS.sparse_count, 1, OPTIONS.longest_stride))


def _mapper_options(refine_focal: bool) -> pycolmap.IncrementalPipelineOptions:
    """Few, short adjustments while the model grows: `_polish` does the precise one."""
    options = pycolmap.IncrementalPipelineOptions(
        extract_colors=False,
        random_seed=0,
        num_threads=1,  # threads would make the result differ from run to run
        max_num_models=4,
        structure_less_registration_fallback=False,  # it takes minutes on a plain side, and poses it wrongly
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


def _neighbours(posed: Sparse, photos: np.ndarray, stride: int, among: np.ndarray | None = None) -> list[Pair]:
    """Pairs each of the `photos` [N] bool with those that look the most nearly the same way."""
    own, others = np.flatnonzero(photos), np.flatnonzero(photos if among is None else among)
    order = np.argsort(-posed.poses[own, 2, :3] @ posed.poses[others, 2, :3].T, axis=1)
    nearest = order[:, int(among is None) :: stride][:, : OPTIONS.nearest]
    return [(int(i), int(others[j])) for i, row in zip(own, nearest, strict=True) for j in row]


def _polish(
    graph: _PairGraph, model: Reconstruction, refine_focal: bool, fixed: np.ndarray, joined: bool = False
) -> Reconstruction:
    """Triangulate all the matches, and adjust."""
    _drop_strays(model, fixed)
    model = _adjust(_triangulate(model), refine_focal, fixed)
    if joined and not fixed.any():
        model = _recentred(model, refine_focal, fixed)
    pycolmap.ObservationManager(model).filter_all_points3D(OPTIONS.point_error, OPTIONS.point_angle)
    # One wrong pose cuts parts off the subject, while one photo fewer hardly shows.
    doubtful = _arrays(model, Sparse.unposed(len(fixed))).unconfirmed()
    for photo in doubtful[~fixed[doubtful]]:
        model.deregister_frame(model.image(photo + 1).frame_id)
    if not fixed.any():
        _hold_on_circles(graph, model, refine_focal)
    return model


def _recentred(model: Reconstruction, refine_focal: bool, fixed: np.ndarray) -> Reconstruction:
    """Seeing the subject upside down tells where the lens has its axis. A small shift is noise, a large one a fault."""
    free = _adjust(Reconstruction(model), refine_focal, fixed, refine_centre=True)
    shift = max(math.dist(c.params[1:3], (c.width / 2, c.height / 2)) / c.width for c in free.cameras.values())
    return free if OPTIONS.centre_shift[0] < shift < OPTIONS.centre_shift[1] else model


def _drop_strays(model: Reconstruction, fixed: np.ndarray) -> None:
    """A plain or ribbed side gets posed by false matches. On a turntable that shows, as it leaves the circle."""
    posed = _arrays(model, Sparse.unposed(len(fixed)))
    sure = [photo for circle in tripod_circles(posed) for photo in circle.photos]
    point, photo, _ = posed.observations.T
    confirmed = np.bincount(point, np.isin(photo, sure), len(posed.points)) >= 2
    support = np.bincount(photo, confirmed[point], len(fixed))
    for stray, (pose, axis) in guess_poses({photo: posed.poses[photo] for photo in sure}, len(fixed)).items():
        if posed.groups[stray] == 0 and support[stray] < OPTIONS.weak_pose and not fixed[stray]:
            tilt = np.degrees(np.linalg.norm((posed.poses[stray] - pose)[:3, :3] @ axis.direction))
            if tilt > OPTIONS.stray_tilt or np.count_nonzero(photo == stray) < OPTIONS.weak_pose:
                model.deregister_frame(model.image(stray + 1).frame_id)


def _hold_on_circles(graph: _PairGraph, model: Reconstruction, refine_focal: bool) -> None:
    loose, lenses = _arrays(model, Sparse.unposed(len(graph.names))), np.array([c.camera_id for c in graph.cameras])
    if (held := adjust_on_circles(loose, graph.features, lenses, refine_focal)) is None:
        return
    for photo in held.posed.tolist():
        image = model.image(photo + 1)
        model.frame(image.frame_id).rig_from_world = pycolmap.Rigid3d(held.poses[photo, :3])
        model.camera(image.camera_id).params = held.lenses[photo, 2:].tolist()
    for number, position in zip(sorted(model.points3D), held.points, strict=True):
        model.point3D(number).xyz = position


def _triangulate(model: Reconstruction) -> Reconstruction:
    options = _mapper_options(refine_focal=False)
    return pycolmap.triangulate_points(model, _DATABASE, _HERE, _HERE, clear_points=False, options=options)


def _adjust(
    model: Reconstruction, refine_focal: bool, fixed: np.ndarray, refine_centre: bool = False
) -> Reconstruction:
    """With a loss that ignores highlights, which slide over the surface."""
    options = pycolmap.BundleAdjustmentOptions(print_summary=False, refine_focal_length=refine_focal)
    options.refine_principal_point = refine_centre
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.loss_function_scale = OPTIONS.loss_scale
    solver = {"max_num_iterations": OPTIONS.iterations[2], "function_tolerance": 1e-5, "num_threads": 1}
    options.ceres.solver_options.mergedict(solver)
    options.ceres.max_num_images_direct_dense_cpu_solver = OPTIONS.dense_photos
    config = pycolmap.BundleAdjustmentConfig()
    for image_id in model.reg_image_ids():
        config.add_image(image_id)
        if fixed[image_id - 1]:
            config.set_constant_rig_from_world_pose(model.image(image_id).frame_id)
            config.set_constant_cam_intrinsics(model.image(image_id).camera_id)
    if not fixed.any():
        config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    pycolmap.create_default_bundle_adjuster(options, config, model).solve()  # bundle_adjustment() turns logging back on
    return model
