"""What runs can show: the power of tests, degrees of freedom, and bias from terms left out."""
