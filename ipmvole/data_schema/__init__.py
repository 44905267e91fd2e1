"""Exports and settings in; a validated study, its phases and an audit out."""

from typing import TYPE_CHECKING

from ipmvole._lazy import lazy_names

if TYPE_CHECKING:
    from ipmvole.data_schema.export import capture_histories, write_histories
    from ipmvole.data_schema.phases.derivation import derive_phases
    from ipmvole.data_schema.reader import read_study
    from ipmvole.data_schema.settings.loading import (
        Settings,
        load_settings,
        settings_to_dict,
        settings_to_toml,
    )
    from ipmvole.data_schema.study import Study

__all__ = [
    "Settings",
    "Study",
    "capture_histories",
    "derive_phases",
    "load_settings",
    "read_study",
    "settings_to_dict",
    "settings_to_toml",
    "write_histories",
]

__getattr__ = lazy_names(
    __name__,
    {
        ".export": ["capture_histories", "write_histories"],
        ".phases.derivation": ["derive_phases"],
        ".reader": ["read_study"],
        ".settings.loading": ["Settings", "load_settings", "settings_to_dict", "settings_to_toml"],
        ".study": ["Study"],
    },
)
