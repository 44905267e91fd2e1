"""This module writes a value of the trait for the notes of a fit."""

from ipmvole.data_schema.trait import Trait


def amount(trait: Trait, value: float, sign: str = "") -> str:
    return trait.amount(value, f"{sign}.1f" if trait.unit == "g" else f"{sign}.4g")
