"""Fits of one model to imputed data sets, or to plausible values, combined into one."""
