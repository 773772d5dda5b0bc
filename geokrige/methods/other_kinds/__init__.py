"""Methods for surveys that do not measure a plain number. `survey.kinds` reads such surveys.

All are built from the parts of the automatic map.

- `rates` has the methods for counts and proportions, and `rate_blend` is their predictor.
- `classes` kriges each class in two ways.
- `parts_and_directions` makes an automatic map of each part, or of the cosine and the sine.
- `kind_method` is what the five share, and `interpolation` chooses among them.
"""
