"""Upper bounds on a sum of squares over a whole region, by interval branch and bound."""
