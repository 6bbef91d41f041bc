"""Problems that are not convex: covariance criteria and equality constraints."""
