"""Files of arrays, as the tests of several readers write them."""

import h5py
import numpy as np
from scipy.io import savemat

RADIO = {
    "demand_bits": 256,
    "bandwidth_hz": 2e6,
    "noise_psd_dbm_per_hz": -110,
    "ap_power_w": 4,
    "max_power_w": 1e-3,
}


def saved(path, arrays, **options):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        np.savez(path, **arrays) if path.suffix == ".npz" else savemat(path, arrays, **options)
    return path


def in_cells(arrays):
    cells = np.empty(len(arrays), object)
    for at, array in enumerate(arrays):
        cells[at] = array
    return cells
