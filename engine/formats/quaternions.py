"""What a surfel's rotation means. It lives here because Blender's side needs it too."""

from typing import Any


def quaternion_axes(w: Any, x: Any, y: Any, z: Any) -> tuple[tuple[Any, Any, Any], ...]:
    """Where a quaternion of any length turns the x, y and z axes: a surfel's two tangents and its normal.

    Plain arithmetic, so that it serves arrays, tensors, formulas and the kernels' vectors alike.
    """
    two = 2.0 / (w * w + x * x + y * y + z * z)
    return (
        (1.0 - two * (y * y + z * z), two * (x * y + w * z), two * (x * z - w * y)),
        (two * (x * y - w * z), 1.0 - two * (x * x + z * z), two * (y * z + w * x)),
        (two * (x * z + w * y), two * (y * z - w * x), 1.0 - two * (x * x + y * y)),
    )
