"""Read and validate users' data and settings, from NumPy, SciPy, pandas, polars, Arrow or Dask."""
