"""The base cases with the exact optimum beside them, and the variations of one parameter."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import StrictBool

from ....envs import InputError
from ....envs.simulation.sampling import MAX_PATHS
from ....envs.systems.kunnumkal_topaloglu import PROFILES
from ....envs.validation import checked, choice, is_list, whole
from ..study import Findings, Study, one_or_more
from .contest import Contest, play
from .findings import base_findings, variation_findings

VARIATIONS: dict[str, tuple[float, ...]] = {
    "warehouse_holding_cost": (0.1, 0.3, 0.6, 0.9),
    "shortage_cost": (1, 9, 19, 29, 39),
    "zero_probability": (0, 0.25, 0.5, 0.75),
    "retailers": (1, 2, 3, 4, 5),
    "warehouse_lead_time": (1, 2, 3),
    "retailer_lead_time": (1, 2, 3),
    "horizon": (25, 50, 75, 100),
    "small_size": (0.5, 0.6, 0.7, 0.8, 0.9, 1),
    "small_holding_cost": (0.6, 0.8, 1, 1.2),
    "small_shortage_cost": (1, 9, 19, 29, 39),
}
_UNEQUAL = {"retailers": 2, "small_size": 0.9}  # the base case of the `small_` variations


def _names(value: Any, what: str, known: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(choice(what, name, known) for name in one_or_more(value)))


def _parameters(value: Any) -> tuple[str, ...]:
    return () if is_list(value) and not len(value) else _names(value, "parameter", VARIATIONS)


class KunnumkalTopaloglu2011(Study):
    """Five decompositions of a warehouse system: their costs and bounds, and the exact optimum.

    Attributes:
        profiles: The demand profiles. The variations leave out D0, as the paper's do.
        instances: How many of each profile.
        paths: The simulated paths behind each cost.
        optimum: Whether to solve the base cases exactly, which takes most of the time.
        vary: Parameters to vary, in place of the base cases. `full` runs those and all of these.
    """

    profiles: Annotated[tuple[str, ...], checked(_names, "profile", PROFILES)] = PROFILES
    instances: Annotated[int, checked(whole, 1, 1000)] = 7
    paths: Annotated[int, checked(whole, 2, MAX_PATHS)] = 20_000
    optimum: StrictBool = True
    vary: Annotated[tuple[str, ...], checked(_parameters)] = ()

    def run(self) -> Findings:
        varied = self.vary or (tuple(VARIATIONS) if self.full else ())
        parts = []
        if self.full or not varied:
            groups = [self._play(profile, self.optimum) for profile in self.profiles]
            parts.append(base_findings(groups))
        if profiles := [profile for profile in self.profiles if profile != "D0"]:
            parts += [self._vary(parameter, profiles) for parameter in varied]
        if not parts:
            raise InputError("leaves nothing to run; add D1 or D2", "profiles")
        return Findings.joined(parts)

    def _play(self, profile: str, optimum: bool, **changes: float) -> list[Contest]:
        return [
            play(profile, instance, self.seed, self.paths, optimum, **changes)
            for instance in range(1, self.instances + 1)
        ]

    def _vary(self, parameter: str, profiles: list[str]) -> Findings:
        base = _UNEQUAL if parameter.startswith("small_") else {}
        groups = {
            (profile, value): self._play(profile, False, **(base | {parameter: value}))
            for profile in profiles
            for value in VARIATIONS[parameter]
        }
        return variation_findings(parameter, groups)
