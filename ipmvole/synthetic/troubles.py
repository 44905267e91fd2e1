"""The ways in which a synthetic study can be made as untidy as a real one."""

from dataclasses import asdict, dataclass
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
    """The options of `simulate_study`, which says what each means."""

    session_sd: float
    visitors: float
    catchability: float
    immigrants: float
    weighing_sd: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and 0 <= float(value) <= _LARGEST[name]):
                raise InputError(
                    f"{name} is {value!r}. Give a number from 0 to {_LARGEST[name]:g}."
                )
