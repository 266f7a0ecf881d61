"""What the standard errors and the degrees of freedom need, once the root is found."""
