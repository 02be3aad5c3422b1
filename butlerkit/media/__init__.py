"""What lines are made of: laminates, and the table of media on them."""

from butlerkit.media.microstrip import Microstrip
from butlerkit.media.stackup import Stackup

MEDIA: dict[str, type[Stackup]] = {"microstrip": Microstrip}
