"""From a spec to estimates, unit scores and information."""
