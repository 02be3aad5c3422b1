"""The design file: schema, distributions and presets."""

from butlerkit.design.fields import DistributionSection, Value, nominal
from butlerkit.design.files import DesignLike, design_text, load_design
from butlerkit.design.schema import Design, as_json, model_of, value_at
from butlerkit.design.syntax import parse_value

Distribution = DistributionSection  # its name in earlier releases

__all__ = [
    "Design",
    "DesignLike",
    "DistributionSection",
    "Value",
    "as_json",
    "design_text",
    "load_design",
    "model_of",
    "nominal",
    "parse_value",
    "value_at",
]
