"""What counts as a camera's frame."""

import numpy as np
from numpy.typing import ArrayLike

from hdrvideo.errors import SettingError


def checked_codes(setting: str, frame: ArrayLike) -> np.ndarray:
    codes = np.asarray(frame)
    if codes.dtype not in (np.uint8, np.uint16) or codes.shape[2:] != (3,) or not codes.size:
        raise SettingError(
            setting, f"must be height x width x 3 of uint8 or uint16, not {codes.shape} of {codes.dtype}"
        )
    return codes
