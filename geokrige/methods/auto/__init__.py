"""The automatic map: several krigings, each calibrated on its own errors, and blended."""
