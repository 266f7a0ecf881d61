"""Functions of the coefficients, each defined once for a fit, a posterior and a pool."""
