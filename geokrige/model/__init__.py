"""What a user holds: a method, its model, and their validation and comparison."""
