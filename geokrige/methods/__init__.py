"""The prediction methods. Each describes how to make a predictor from samples."""
