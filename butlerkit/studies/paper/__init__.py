"""Does the link reproduce the published results?"""

from butlerkit.studies.paper.study import run

__all__ = ["run"]
