"""From a spec to the root of its equations, and to the graph's quasi-likelihood."""
