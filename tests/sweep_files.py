"""Sweep files as a reader that knows nothing of this project sees them."""

import h5py
import numpy as np


def arrays_of(source):
    with h5py.File(source, "r") as file:
        models = [file[name] for name in file.attrs["models"].split()]
        return {item.name: item[()] for model in models for name, item in model.items() if name not in file}


def assert_identical(arrays, expected):
    assert arrays.keys() == expected.keys()
    for name, values in arrays.items():
        assert values.shape == expected[name].shape, name
        assert values.tobytes() == expected[name].tobytes(), name


def is_blank(values):
    return np.isnan(values) if values.dtype.kind == "f" else values == {"i": -1, "S": b""}[values.dtype.kind]


def assert_final_or_blank(arrays, expected):
    for name, values in arrays.items():
        assert ((values == expected[name]) | is_blank(values)).all(), name
