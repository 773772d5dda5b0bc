"""What several kriging methods are built from."""
