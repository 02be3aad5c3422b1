"""A whole measured matrix as one part, with its beam ports first."""

from butlerkit.measured import as_butler
from butlerkit.parts.part import Part


class Matrix(Part):
    plural = "Matrices"
    recognise = staticmethod(as_butler)
