"""Dask graphs and the zarr cache: where and in what pieces the core runs."""
