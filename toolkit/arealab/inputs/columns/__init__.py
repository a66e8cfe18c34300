"""Converting a DataFrame's columns to checked arrays: counts, ids, ages, times, covariates and follow-up.

Start at `validation.py`, which checks numeric columns, and `ids.py`, which joins by id. This subpackage imports no
other.
"""
