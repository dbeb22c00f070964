"""Small arrays on their way to a card."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


def upload(values: ArrayLike, device: torch.device) -> Tensor:
    """As float32. Unlike `torch.tensor`, this does not wait until a card has done all that it was given before."""
    tensor = torch.from_numpy(np.array(values, np.float32, order="C"))
    return tensor if device.type == "cpu" else tensor.pin_memory().to(device, non_blocking=True)
