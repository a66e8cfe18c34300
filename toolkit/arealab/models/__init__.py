"""Formulas, terms, priors and families: what turns a table into arrays for the engine."""
