"""Places around the subject: where the photos were taken, and where more of them would settle a guessed shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..capture.views import Ground, View
from ..geometry.camera import Camera
from ..geometry.layout import find_up
from ..geometry.triangles import Mesh, unit_vectors
from ..geometry.zbuffer import facing_seen
from .confidence import Confidence, Verdict, vertex_areas
from .options import MESH

_DISTANCE = 4.0  # of the subject's radius, from its middle to a camera of ours
_FINDINGS = {
    Verdict.UNSEEN: "Too few photos show about {:.0%} of the surface, so its shape is a guess (blue in the report).",
    Verdict.UNEXPLAINED: (
        "The photos do not match about {:.0%} of the surface, so its shape may be wrong (orange in the report): "
        "often a hollow that came out filled, or a mirror-like part."
    ),
}


@dataclass(frozen=True, eq=False)
class Viewpoints:
    """In the working frame. A direction is a unit vector from the subject's middle."""

    middle: np.ndarray  # [3]
    radius: float
    axes: np.ndarray  # [3, 3] rows: level towards the first photo, level to that photo's right, and up
    names: list[str]
    directions: np.ndarray  # [P, 3] to the photos
    on_table: bool

    @classmethod
    def of(cls, mesh: Mesh, views: list[View], ground: Ground | None) -> Viewpoints:
        cameras, middle = [view.camera for view in views], (mesh.vertices.min(0) + mesh.vertices.max(0)) / 2
        upright = [view for view in views if view.round == views[0].round]  # A flipped subject stands as at first.
        photo_ups = np.array([view.up for view in upright])
        up = ground.normal if ground else find_up([view.camera for view in upright], photo_ups, None)
        directions = unit_vectors(np.array([camera.position for camera in cameras]) - middle)
        sideways = np.cross(up, [directions[0], *(0.01 * np.eye(3))])  # The first photo may look straight down.
        right = unit_vectors(sideways[np.linalg.norm(sideways, axis=1).argmax()])
        radius = float(np.linalg.norm(mesh.vertices - middle, axis=1).max())
        axes = np.array([np.cross(right, up), right, up])
        return cls(middle, radius, axes, [view.name for view in views], directions, ground is not None)

    def direction(self, bearing: float, height: float) -> np.ndarray:
        """Both in degrees: to the right of the first photo, and above the horizon."""
        turn, rise = np.radians([bearing, height])
        return np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)]) @ self.axes

    def camera(self, bearing: float, height: float, size: int) -> Camera:
        """Upright and square, with the whole subject in frame."""
        forward, right = -self.direction(bearing, height), self.direction(bearing + 90, 0)
        pose = np.eye(4)
        pose[:3, :3] = right, np.cross(forward, right), forward
        pose[:3, 3] = pose[:3, :3] @ (_DISTANCE * self.radius * forward - self.middle)
        focal = size / 2 * np.sqrt(_DISTANCE**2 - 1)
        return Camera(size, size, focal, focal, size / 2, size / 2, pose)

    def nearest_photo(self, bearing: float, height: float) -> int:
        return int((self.directions @ self.direction(bearing, height)).argmax())

    def in_words(self, bearing: float, height: float) -> str:
        """How to get there from the nearest photo. Left and right are the photographer's, facing the subject."""
        nearest = self.nearest_photo(bearing, height)
        name, (x, y, z) = self.names[nearest], self.axes @ self.directions[nearest]
        if abs(height) >= MESH.steep:
            side = "above" if height > 0 else "below, with the subject turned over" if self.on_table else "below"
            return f"from {side} (the nearest photo is {name})"
        turn = (bearing - np.degrees(np.arctan2(y, x)) + 180) % 360 - 180
        rise = height - np.degrees(np.arctan2(z, np.hypot(x, y)))
        moves = (
            (turn, "further round to the right", "further round to the left"),
            (rise, "higher up", "lower down"),
        )
        steps = [
            f"about {round(abs(angle), -1):.0f}° {more if angle > 0 else less}"
            for angle, more, less in moves
            if abs(angle) >= MESH.same_place
        ]
        return f"from {' and '.join(steps)} than {name}" if steps else f"close up, from around where {name} was taken"


def shape_warnings(mesh: Mesh, confidence: Confidence, viewpoints: Viewpoints) -> list[str]:
    """A sentence or two for each kind of guess that covers a large part, with the places that show most of it."""
    # A subject stands on its underside, and whoever wants that too knows to turn it over.
    underside = mesh.normals @ viewpoints.axes[2] < -np.sin(np.radians(MESH.underside))
    areas, verdicts, warnings = vertex_areas(mesh) / mesh.areas.sum(), confidence.verdicts, []
    for verdict, finding in _FINDINGS.items():
        own = (verdicts == verdict) & ~(underside & (confidence.seeing < MESH.photographed_underside))
        # Seams and specks are everywhere, and more photos would not remove them.
        guessed = areas * own * (mesh.smoothed(own.astype(float), MESH.patch_rounds) > MESH.patch_density)
        if places := _best_places(mesh, guessed, viewpoints):
            where = ", and ".join(dict.fromkeys(viewpoints.in_words(*place) for place in places))
            warnings.append(f"{finding.format(areas[own].sum())} Take more photos {where}.")
    return warnings


def _best_places(mesh: Mesh, guessed: np.ndarray, viewpoints: Viewpoints) -> list[tuple[float, float]]:
    """Bearings and heights that each show a large part of the `guessed` [V] shares of the area."""
    if guessed.sum() < MESH.large_part:
        return []
    places = [
        (bearing, height)
        for height in MESH.advised_heights
        if height >= 0 or not viewpoints.on_table
        for bearing in np.linspace(0, 360, max(round(MESH.advised_bearings * np.cos(np.radians(height))), 1), False)
    ]
    wanted = guessed > 0
    facing = np.array([facing_seen(mesh, viewpoints.camera(*place, MESH.advice_pixels))[wanted] for place in places])
    left, best = guessed[wanted], []
    for _ in range(MESH.most_places):
        index = (facing @ left).argmax()
        shown = facing[index] > MESH.judged_facing
        if left[shown].sum() < MESH.large_part:
            break
        best.append(places[index])
        left = left * ~shown
    return best
