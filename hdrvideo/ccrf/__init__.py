"""Comparametric camera response functions: the estimator, the tables it fills, and their order of use."""
