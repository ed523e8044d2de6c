"""Pólya tree priors for when animals enter and leave.

A tree is a value that does not yet know its survey. Pass it to a factory as ``tree=``, list its
splits with ``tree.splits(occasions)``, or draw from it with ``tree.draw(occasions)``.

The trees are those of Diana, Matechou, Griffin and others, *A general modelling framework for open
wildlife populations based on the Polya Tree prior*, whose abbreviations the classes mention.

>>> from ptecol import trees
>>> arrivals = trees.Forward(centre=trees.Laplace(4, 2), concentration=20)
>>> tree = trees.EntryExit(entry=arrivals, exit=trees.Replicate("time"))
>>> tree.draw(8, draws=100, random_seed=1).shape
(100, 9, 9)
"""

from ptecol.trees.base import Tree
from ptecol.trees.bivariate import EntryExit, GridTree, LengthOfStay, Unconstrained
from ptecol.trees.centring import Centre, Laplace, Normal
from ptecol.trees.hierarchy import Hierarchy
from ptecol.trees.partitions import Backward, Forward, Logistic, Partition, Replicate, Uniform

__all__ = [
    "Backward",
    "Centre",
    "EntryExit",
    "Forward",
    "GridTree",
    "Hierarchy",
    "Laplace",
    "LengthOfStay",
    "Logistic",
    "Normal",
    "Partition",
    "Replicate",
    "Tree",
    "Unconstrained",
    "Uniform",
]
