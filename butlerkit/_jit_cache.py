"""Numba's cache of compiled code, as a convenience that can never fail a study."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


class HealingCache(FunctionCache):  # type: ignore[misc]
    """This cache recompiles what it cannot load, and does without what it cannot save."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The files have their own names, since Numba alone could not read them.
        self._cache_file = _CheckedFiles(
            self.cache_path,
            f"{self._impl.filename_base}.checked",
            self._impl.locator.get_source_stamp(),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code, which needs only Numba's runtime.

        Numba's own method first imports and registers all that it could compile, which takes as
        long as a short study. A compilation still does that for itself.
        """
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            # Saving reads the index first, so a damaged one has to go.
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that is read-only
            super().save_overload(*arguments, **named)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """These cache files have a checksum, since damaged machine code could crash or mislead.

    It also carries its key and its source's stamp. Numba writes the index first, so on a full disk
    the index can name an older file with other code.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, self._source_stamp, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        saved_key, stamp, data = pickle.loads(content)
        return data if (saved_key, stamp) == (key, self._source_stamp) else None
