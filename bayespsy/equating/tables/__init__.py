"""Item parameters and their covariances, as other programs lay them out."""
