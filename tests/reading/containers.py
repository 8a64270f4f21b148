"""One random table, held in every container and type that skbr takes."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

ZONE = "America/New_York"


def draw(seed, n=90):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2019-01-01", tz=ZONE).as_unit("us")
    frame = pd.DataFrame(
        {
            "count": rng.integers(0, 120, n),
            "dose": rng.choice([0, 0.1, 0.2, 0.7], n),
            "flag": rng.random(n) < 0.4,
            "site": pd.Series(rng.choice(["a", "b", "c"], n), dtype=object),
            "time": start + pd.to_timedelta(rng.integers(0, 50_000, n), "h"),
        }
    )
    return frame, rng.integers(2, size=n)


def as_masked(frame):
    values = frame.to_numpy(object, na_value=-9)
    return np.ma.array(values, mask=frame.isna().to_numpy())


def as_sparse(frame):
    numbers = frame.select_dtypes("number")
    return frame.astype({name: pd.SparseDtype(numbers[name].dtype, 0) for name in numbers})


def as_categorical(frame):
    return frame.astype({name: "category" for name in frame if frame[name].dtype == object})


def narrowed(frame):
    kinds = {"i": "int8", "f": "float32"}
    return frame.astype(
        {name: kinds.get(dtype.kind, dtype) for name, dtype in frame.dtypes.items()}
    )


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


FRAMES = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "narrow": narrowed,
    "narrow nullable": lambda frame: narrowed(frame).convert_dtypes(),
    "arrow types": lambda frame: arrow(narrowed(frame)).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda frame: frame.astype(object),
    "sparse types": as_sparse,
    "categorical": as_categorical,
    "polars categorical": lambda frame: pl.from_arrow(arrow(as_categorical(frame))),
    "arrow dictionary": lambda frame: arrow(as_categorical(frame)),
    "other index": lambda frame: frame.set_axis(np.arange(len(frame)) // 2 + 500),
    "polars": lambda frame: pl.from_arrow(arrow(frame)),
    "narrow polars": lambda frame: pl.from_arrow(arrow(narrowed(frame))),
    "arrow table": arrow,
}
ARRAYS = {
    "array": lambda frame: frame.to_numpy(object),
    "lists": lambda frame: frame.to_numpy(object).tolist(),
    "masked": as_masked,
    "masked rows": lambda frame: list(as_masked(frame)),
}
