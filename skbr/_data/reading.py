"""Choose between the in-memory and the Dask reader for the arguments of a fit."""

from typing import Any

import numpy as np

from skbr._data.alignment import check_index_order
from skbr._data.containers import is_dask
from skbr._data.dataset import Dataset, FeatureReader, MemoryDataset
from skbr._data.validation import check_features


def read_dataset(
    X: Any,
    y: Any,
    sample_weight: Any,
    offset: Any,
    groups: Any = None,
    read_features: FeatureReader = check_features,
) -> Dataset:
    """Validate the arguments of a fit, and return them as a `Dataset`.

    `read_features` converts X, or each of its Dask partitions, to a numeric matrix.
    """
    dataset: Dataset
    if is_dask(X):
        from skbr._data.dask import DaskDataset

        dataset = DaskDataset(read_features, X, y, sample_weight, offset, groups)
    else:
        dataset = MemoryDataset(read_features, X, y, sample_weight, offset, groups)
    # With arrays for X and y, and no weights or offset, there are no two indexes to compare.
    if not (type(X) is type(y) is np.ndarray and sample_weight is None and offset is None):
        check_index_order(X=X, y=y, sample_weight=sample_weight, offset=offset, groups=groups)
    if not dataset.n_rows:
        raise ValueError("Every sample weight is zero. Give at least some rows a positive weight.")
    return dataset
