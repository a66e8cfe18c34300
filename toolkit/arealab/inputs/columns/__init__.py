"""The one gate from a DataFrame to checked arrays: counts, ids, ages, times, covariates and follow-up.

`validation.py` checks a column of numbers, and `ids.py` has the one join by id. It imports no other room.
"""
