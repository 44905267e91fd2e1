"""ipmvole turns mark-recapture records into integral projection models and their LTRE."""

import lazy_loader

# The public names are listed in __init__.pyi, and are imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("__version__", "cycles")]
