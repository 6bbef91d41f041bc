"""What users get back, and how it is made from a method's weights."""
