"""Other optimising distributions (Mandal 2000, chapters 2 and 4): likelihoods on the simplex."""

from .general import Maximum, over_hull, over_polyhedron, over_simplex, over_simplices
from .homogeneity import HomogeneityFit, marginal_homogeneity
from .likelihoods import bradley_terry, mixture_proportions

__all__ = [
    "HomogeneityFit",
    "Maximum",
    "bradley_terry",
    "marginal_homogeneity",
    "mixture_proportions",
    "over_hull",
    "over_polyhedron",
    "over_simplex",
    "over_simplices",
]
