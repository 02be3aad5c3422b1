"""What lines are made of: laminates, and the table of media on them."""

from butlerkit.media.microstrip import Microstrip
from butlerkit.media.stackup import Stackup
from butlerkit.media.stripline import Stripline

MEDIA: dict[str, type[Stackup]] = {medium.name: medium for medium in (Microstrip, Stripline)}
