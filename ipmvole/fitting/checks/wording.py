"""The notes of a fit, which are written of mass, said of the study's own trait."""

import re
from dataclasses import replace

from ipmvole.data_schema.trait import Trait
from ipmvole.errors import Note

_FOR_ANY_SIZE = {
    "heavy": "large",
    "Heavy": "Large",
    "heavier": "larger",
    "heaviest": "largest",
    "light": "small",
    "lighter": "smaller",
    "lightest": "smallest",
    "weighed": "measured",
    "unweighed": "unmeasured",
    "masses": "sizes",
    "Mass": "Size",
}


def amount(trait: Trait, value: float, sign: str = "") -> str:
    return trait.amount(value, f"{sign}.1f" if trait.unit == "g" else f"{sign}.4g")


def reworded(text: str, trait: Trait) -> str:
    """Formulas, labels and settings stand in quotes, and keep their spelling."""
    if trait.name == "mass":
        return text
    parts = re.split(r'("[^"]*")', text)
    for index in range(0, len(parts), 2):
        general = re.sub(
            r"[\w.]*\w", lambda word: _FOR_ANY_SIZE.get(word[0], word[0]), parts[index]
        )
        parts[index] = trait.reword(general)
    return "".join(parts)


def of_trait(note: Note, trait: Trait) -> Note:
    return replace(note, message=reworded(note.message, trait))
