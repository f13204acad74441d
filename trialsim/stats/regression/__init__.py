"""One model for all the arms, with covariates: the first of an analysis's two steps."""
