"""Values with no knowledge of Dask or files: grid, pixel areas, legend, errors."""
