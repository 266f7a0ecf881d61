"""From arrays to estimates and their covariances. Nothing here knows PyMC or prints."""
