"""How bad may this part be?"""

from butlerkit._aliases import public_name as __getattr__  # noqa: F401
