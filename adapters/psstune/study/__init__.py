"""psstune's own input files, as checked objects."""
