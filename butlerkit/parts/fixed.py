"""Parts that are taken as they are: a whole matrix, any network from a file, and a load."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit.measured.identify.parts import as_butler, as_fixed
from butlerkit.parts.part import Conditions, Part, Role, Symbol


class Matrix(Part):
    """A whole measured matrix, with its beam ports first."""

    name = section = listed_as = "matrix"
    plural, role, splits = "Matrices", Role.MEASURED, True
    recognise = staticmethod(as_butler)


class FixedNetwork(Part):
    name = listed_as = "network"
    plural, role = "Fixed networks", Role.UNKNOWN
    symbol = Symbol(1.5, "#ece4f5")
    recognise = staticmethod(as_fixed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(Part):
    name = entry_type = listed_as = "load"
    plural, role, ports = "Loads", Role.LOAD, 1
    errors = ("return_loss_db", "reflection_phase_deg")

    def flat(self, at: Conditions) -> Complex:
        return np.zeros((1, 1, 1, 1, 1), complex)

    def with_errors(self, response: Complex, at: Conditions, errors: dict[str, Real]) -> Complex:
        turn = np.exp(1j * np.radians(errors["reflection_phase_deg"]))
        return np.asarray(10 ** (-errors["return_loss_db"] / 20) * turn)[..., None, None]

    @classmethod
    def entry_keys(cls) -> set[str]:
        return {*cls.errors, "serial"}

    def warnings(self, label: str, loss_name: str = "loss_db") -> list[str]:
        return []
