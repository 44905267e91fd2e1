"""These options make a synthetic study as untidy as a real one."""

from dataclasses import dataclass
from numbers import Real

from ipmvole.errors import InputError

# With more immigrants, or more variation between months, a decline would not reliably decline.
_LARGEST = {
    "session_sd": 1.5,
    "visitors": 0.8,
    "catchability": 3.0,
    "immigrants": 0.15,
    "weighing_sd": 5.0,
}


@dataclass(frozen=True)
class Troubles:
    """This holds the options of `simulate_study`, which says what each means, and some that it does
    not offer.

    Those break the assumptions of the fit, for the sake of verification.

    Attributes:
        catchability_sd: of a Normal effect of the animal on the logit of its recapture.
        catchability_slope: the rise in that logit for 10 g, within a stage.
        recruit_skew: the skewness of the masses of recruits, whose mean and SD stay the same.
        young_immigrants: the juveniles that arrive and settle each month, per resident.
        immigration_sd: of a Normal effect of the month on the log of the adult immigrants.
        nights: of each session. The effects on recapture are then on that of a night.
    """

    session_sd: float = 0.0
    visitors: float = 0.0
    catchability: float = 0.0
    immigrants: float = 0.0
    weighing_sd: float = 0.0
    catchability_sd: float = 0.0
    catchability_slope: float = 0.0
    recruit_skew: float = 0.0
    young_immigrants: float = 0.0
    immigration_sd: float = 0.0
    nights: int = 1

    def __post_init__(self) -> None:
        for name in _LARGEST:
            value = getattr(self, name)
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and 0 <= float(value) <= _LARGEST[name]):
                raise InputError(
                    f"{name} is {value!r}. Give a number from 0 to {_LARGEST[name]:g}."
                )
