"""What a covariate is, its series and tables, its levels, and which source wins."""

from rtclassify.covariates.series import CovariateSeries

__all__ = ["CovariateSeries"]  # pickles of the first release look for it here
