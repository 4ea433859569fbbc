"""Representative tiles: their statistics, their selection, and majority coarsening."""
