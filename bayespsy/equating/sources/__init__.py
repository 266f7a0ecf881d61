"""Each group's estimates, and how uncertain they are."""
