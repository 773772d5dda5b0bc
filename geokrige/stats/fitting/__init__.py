"""Fitting a variogram and choosing a transform, from the samples.

From the bottom up:

- `layout` orders the samples and finds the neighbours for Vecchia's approximation.
- `likelihood` is the Gaussian likelihood, full (ML) or restricted (REML), and `prior` a weak prior.
- `optimizer` maximizes their product by Fisher scoring.
- `fitter` fits one model, and ranks several by BIC.
- `candidates` and `sum_metric` say which models are tried.
- `stand_ins` fits a variogram together with stand-ins for samples that are not normal: bounds in
  `censoring`, and counts in `count_noise`.
- `diagnostics` is where plain kriging comes in: it screens `outliers`, fits, and warns.

Beside these, `transform_choice` ranks transforms, `relevance` weighs covariates, and
`coregionalization_fit` fits several variables at once.
"""
