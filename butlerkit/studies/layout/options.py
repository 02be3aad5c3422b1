"""The options of `layout`."""

from dataclasses import KW_ONLY, dataclass

from butlerkit.studies.shared.options import DesignOption, Options, SizeOption


@dataclass(frozen=True)
class LayoutOptions(Options):
    """What do I send to the board house? Artwork, and the datasheet of the drawn board.

    The DXF, Gerber and Touchstone files need --out.
    """

    design: DesignOption = None
    _: KW_ONLY
    size: SizeOption = None
