"""The options of `inspect`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from butlerkit.studies.shared.options import About, ReadOptions, SourceOption


@dataclass(frozen=True)
class InspectOptions(ReadOptions):
    """What is in this network file or folder of sweeps, and is it sound?"""

    example = "hybrid.s4p"

    source: SourceOption
    _: KW_ONLY
    center_ghz: Annotated[
        float | None, About("float", "Read the figures here.", "from the data")
    ] = None
    antenna_ports: Annotated[
        Sequence[int] | None, About("numbers", "A matrix's antenna ports, in array order.")
    ] = None
    beam_ports: Annotated[Sequence[int] | None, About("numbers", "A matrix's beam ports.")] = None
    reference_ohm: Annotated[
        float | Literal["native"],
        About("value", 'The system\'s impedance, or "native" for the data as written.'),
    ] = 50.0
