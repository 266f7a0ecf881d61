"""From calibrations of common items to one scale of ability."""
