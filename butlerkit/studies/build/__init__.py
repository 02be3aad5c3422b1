"""What does this matrix look like?"""

from butlerkit._aliases import public_name as __getattr__  # noqa: F401
