"""Families of copulas: the alternatives to independence in the theory and in simulations.

Each has the parameter theta of the reference below, so that 0 is independence. Wherever a family is
asked for, the name of a built-in one will do.

==================  ==============================================
``gaussian``        equicorrelated Gaussian (Section 3.1)
``fgm``             Farlie-Gumbel-Morgenstern (Section 3.2)
``fgm2``            its second form (Remark 3.1)
``frank``           Frank (Example 3.1)
``amh``             Ali-Mikhail-Haq (Remark 3.1)
``clayton``         Clayton (Example 3.2)
``gumbel_barnett``  Gumbel-Barnett (Remark 3.2)
``gumbel``          Gumbel-Hougaard (Example 3.3)
==================  ==============================================

References
----------
Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
for multivariate independence. *Annals of Statistics* 35, 166–191.

Examples
--------
>>> x = dg.families.frank.sample(200, 3, theta=2.0, rng=0)
>>> x.shape
(200, 3)
"""

from ._base import Family
from ._custom import from_derivative, from_generator
from ._registry import amh, clayton, fgm, fgm2, frank, gaussian, gumbel, gumbel_barnett

__all__ = [
    "Family",
    "amh",
    "clayton",
    "fgm",
    "fgm2",
    "frank",
    "from_derivative",
    "from_generator",
    "gaussian",
    "gumbel",
    "gumbel_barnett",
]
