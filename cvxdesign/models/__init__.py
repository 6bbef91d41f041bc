"""Models in the user's terms, and how each turns settings into rows."""
