"""The automatic map: a blend of krigings, calibrated on their own held-out errors.

`auto_kriging` fits it in these steps, and `parts` holds and saves what they settle.

1. `screening` sets outliers aside, and `bounds` finds the samples that only bound the field.
2. `members` fits a kriging on each of several scales, and `ensemble` solves them side by side.
3. `hold_out` predicts samples without themselves. From those errors, `local_errors` learns how
   their size varies, `calibration` their shape and the members' weights, `marginal` a correction
   of the values' distribution, and `extrapolation` a widening beyond the survey.
4. `blend` is the predictor. It applies all that, and `outlier_mixture` puts the outliers back.
   `lead_member` gives it areas and realizations.

`explanation` words the choices for the summary. Throughout, a "table" has each place's quantiles at
the normal scores `SCORES`, as (place, score), in the data's units. The `scores` of held-out samples
are their errors over their spreads. A "level" is a value on a member's warped scale, and not a
depth. "Format 1" is the oldest format of a saved model.
"""
