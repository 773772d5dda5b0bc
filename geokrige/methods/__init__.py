"""The prediction methods.

A file has a `Method`, which holds the user's options, and the `Predictor` that it fits to samples.
The options' fields are declared in `geokrige.options.of_methods`.

Every predictor takes `coords` as (target, axis), in the units of the working CRS, and `covariates`
as (target, covariate), with classes by their numbers. For blocks, `covariates` is (target, node,
covariate), and `support` is (node, offsets | weight). Values are in the data's own units unless
they are called transformed, and a plain `Transform` is the identity.

A sample that only bounds the field, such as a non-detect, is kriged as a "stand-in": a made-up
measurement with an error variance of its own (`stats/fitting/stand_ins.py`).
"""
