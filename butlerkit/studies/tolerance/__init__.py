"""What yield, and which tolerance limits it?"""

from butlerkit._aliases import public_name as __getattr__  # noqa: F401
