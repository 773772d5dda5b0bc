"""What every method shares: samples, points, tiles, layers and validation."""
