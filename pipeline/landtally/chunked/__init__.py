"""Building blocks on chunked rasters that belong to no one method."""
