"""The methods, a package each: xarray and pandas in and out."""
