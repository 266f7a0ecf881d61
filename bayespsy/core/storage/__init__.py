"""The format of saved results, and its migrations."""
