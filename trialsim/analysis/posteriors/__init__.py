"""From a cut to a posterior over its arms, by conjugate priors or by a model plugin."""
