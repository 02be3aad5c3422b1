"""Which cluster size serves the most users?"""

from butlerkit._aliases import public_name as __getattr__  # noqa: F401
