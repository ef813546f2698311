"""Planes with solid cells, which hold NaN."""

import numpy as np

from parssp.grid.geometry import Array

COLOUR = "0.6"


def filled(values: Array) -> Array:
    """The plane, with each solid cell given the value of the nearest fluid cell."""
    solid = np.isnan(values)
    if solid.all() or not solid.any():
        return np.where(solid, 0.0, values)
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(solid, return_distances=False, return_indices=True)
    return np.asarray(values[*nearest])
