"""The numbers of the paper's recipe. docs/paper.md says where they depart from its authors'."""

from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class PaperOptions:
    # The schedule, in steps of a full run. It scales with a run's length.
    full_run: int = 20_000
    interval: int = 500  # between two passes of density and basis control
    density_until: int = 15_000
    basis_control_from: float = 6_000
    specular_from: int = 1_000
    geometry_from: int = 5_000
    surfel_entropy_from: int = 5_000
    image_entropy_from: int = 9_000

    # The loss.
    ssim_share: float = 0.2  # the rest is L1
    specular_gain: float = 5.0  # a highlight's pixels count this much more
    specular_power: int = 10  # of the half-way angle's cosine
    mask_weight: float = 1.0
    normal_weight: float = 0.1
    distortion_weight: float = 0.1  # per radius of the subject; the authors' 1000 applies to another measure of depth
    surfel_entropy_weight: float = 0.1
    image_entropy_weight: float = 0.01

    # Adam's rates. That of the positions is a share of the cameras' ring, and falls.
    rates: dict[str, float] = field(
        default_factory=lambda: {"opacity_logits": 0.05, "log_scales": 0.005, "quats": 0.001, "weight_logits": 0.0005}
    )
    position_rate: float = 1.6e-4
    basis_rate: float = 0.005

    # Density control, as in 3D Gaussian splatting.
    start_opacity: float = 0.1
    start_spacing: float = 0.025  # of the subject's radius; ours, for a capture without sparse points
    densify_above: float = 1e-4  # mean screen gradient, per half frame
    split_above: float = 0.01  # of the cameras' ring; smaller surfels are cloned
    split_shrink: float = 1.6
    prune_below: float = 0.025  # opacity

    # Basis control.
    initial_bases: int = 12
    temperature: float = 0.0125  # of the softmax; a low one makes the weights sparse
    merge_below: float = 0.03  # the authors choose between 0.015 and 0.04 by hand for each scene
    removal_weight: float = 0.1  # a basis must have more than this
    removal_share: float = 0.005  # in this share of some view's pixels


PAPER = PaperOptions()
