"""The search for the maximum, and the equations that hold there."""
