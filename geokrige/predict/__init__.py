"""The predictor seam, and any predictor at points, polygons and tiles, as layers."""
