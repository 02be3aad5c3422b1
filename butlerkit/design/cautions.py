"""What a valid design may not mean."""

import re
from collections.abc import Collection, Iterator

from butlerkit._networks import is_network
from butlerkit._wording import listed
from butlerkit.design.fields import SPREADS, DistributionSection, Section, nominal
from butlerkit.design.schema import Design, value_at
from butlerkit.design.sections import FromFile
from butlerkit.media.laminates import laminate_values

_AT_A_GIVEN_SNR = {
    r"front_end\..*(gain|noise_figure)_db": (
        "The SNR is that of the same receiver with a lossless slicer, so {key} changes only how "
        "much the slicer's loss counts. Its effect on the receiver's own noise figure comes on "
        "top, as a change of SNR. To count that too, give --user-dbm in place of the SNR."
    ),
    r"link\.bandwidth_mhz": (
        "At a given SNR the users' power grows with {key}, as the noise does. To hold it, give "
        "--user-dbm in place of the SNR."
    ),
}
_SIDE_EFFECTS = {
    r"stackup\.(permittivity|height_mm|core_mm)(\.nominal)?": (
        "The lines are sized anew for each value of {key}. To see how far the laminate of one "
        "layout may be off, vary {plain}.offset."
    ),
    "center_ghz": (
        "The matrix and the array are designed anew for each center_ghz. To run one design off "
        "its centre, vary link.frequency_ghz in trade, or widen band_ghz."
    ),
    r".*\.loss_db\.(sigma|tolerance)(_percent)?": (
        "No loss is drawn below 0 dB, so a wide {key} also raises the mean loss."
    ),
}


def design_warnings(design: Design) -> Iterator[str]:
    if design._origin.empty_file:
        yield empty_design(f" in {design._origin.empty_file}")
    if design.link.jammer_dbm is not None and "jammer_db" in design.link.model_fields_set:
        yield "link.jammer_dbm gives the jammer's power, so link.jammer_db has no effect."
    if (stackup := design.stackup) and stackup.laminate:
        usual = laminate_values(stackup.laminate, design.center_ghz)["permittivity"]
        if abs((given := nominal(stackup.permittivity)) / usual - 1) > _OTHER_LAMINATE:
            yield (
                f"stackup.permittivity is {given:g}, but {stackup.laminate} has {usual:g}. The "
                f"lines are drawn for {given:g}. Remove that value to take the laminate's."
            )
    entries = ((f"parts.{name}", entry) for name, entry in (design.parts or {}).items())
    for name, section in (*design, *entries):
        if isinstance(section, FromFile) and all(map(is_network, section.sources)):
            for key in sorted(section.model_fields_set & {"port_count", "option_line"}):
                yield f"{name}.{key} has no effect: a skrf.Network is not read from text."
        for key, value in section if isinstance(section, Section) else ():
            if isinstance(value, DistributionSection):
                yield from _about_distribution(f"{name}.{key}", value)


def side_effects(design: Design, keys: Collection[str], *, in_dbm: bool = False) -> Iterator[str]:
    """Yield a warning wherever varying a key does more, or less, than it seems to."""
    is_flat = design.link.subcarriers == 1 and "link.subcarriers" not in keys
    for key in keys:
        has_own_spread = any(f"{key}.{name}" in keys for name in SPREADS)
        if isinstance(value_at(design, key), DistributionSection) and not has_own_spread:
            yield (
                f"Each value of {key} replaces its whole distribution. To keep the spread, vary "
                f"{key}.nominal."
            )
        if key == "link.bandwidth_mhz" and is_flat:
            yield (
                f"With one subcarrier the link is flat, so {key} moves only the noise and the "
                "watts. To count dispersion and delay spread, set link.subcarriers."
            )
        if re.fullmatch(r"stackup\.\w+(\.nominal)?", key) and (files := part_files(design)):
            yield frozen_files(files, key)
        for pattern, sentence in (_SIDE_EFFECTS | ({} if in_dbm else _AT_A_GIVEN_SNR)).items():
            if re.fullmatch(pattern, key):
                yield sentence.format(key=key, plain=key.removesuffix(".nominal"))


def part_files(design: Design) -> list[str]:
    """List the keys that give parts as files which do not follow the board."""
    entries = ((f"parts.{name}", entry) for name, entry in (design.parts or {}).items())
    parts = ((name, each) for name, each in (*design, *entries) if name != "antennas")
    files = ((name, each) for name, each in parts if getattr(each, "sources", ()))
    return [f"{name}.file" for name, each in files if not getattr(each, "printed", None)]


def frozen_files(keys: Collection[str], varying: str) -> str:
    return (
        f"The S-parameters of {listed(keys)} stay as they are, and do not follow {varying} as the "
        "lines of [stackup] do. If such a part is etched on this board, spreads, corners and yield "
        "come out wrong, since the lines drift without it. Set printed = true beside the file."
    )


_OTHER_LAMINATE = 0.1  # a permittivity this far off is no mere correction of the datasheet


def empty_design(where: str = "") -> str:
    return f"The design is empty{where}, so its parts are ideal. `butlerkit init` gives a start."


def _about_distribution(key: str, given: DistributionSection) -> Iterator[str]:
    if given.is_range and given.spread:
        yield (
            f"{key} gives min and max but no spread, so it is drawn from {given.min:g} to "
            f"{given.max:g}, with half of the values evenly on each side of {given.nominal:g}. Add "
            "sigma for a normal spread."
        )
    elif not given.nominal and (given.sigma_percent or given.tolerance_percent):
        yield f"{key} never varies: a percentage of 0 has no effect. Give sigma or tolerance."
    elif given.min is not None and given.min == given.max:
        yield f"{key} never varies: its min equals its max, so a spread has no effect. Widen them."
    elif all(getattr(given, name) is None for name in SPREADS) and (
        given.min is not None or given.max is not None or given.per
    ):
        yield (
            f"{key} never varies: min, max or per has no effect without a spread. Add sigma, "
            "tolerance, or both min and max."
        )
    elif not given.is_normal or given.truncate_sigmas:
        reach = given.spread * (given.truncate_sigmas or 1)
        for name, bound in (("min", given.min), ("max", given.max)):
            if bound is not None and abs(bound - given.nominal) > reach * (1 + 1e-9):
                yield f"{key}.{name} has no effect: the spread does not reach it."
