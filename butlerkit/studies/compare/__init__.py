"""Why does my built matrix differ from its model?"""

from butlerkit._aliases import public_name as __getattr__  # noqa: F401
