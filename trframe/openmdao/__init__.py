"""A driver for OpenMDAO. It needs the extra `openmdao`."""

from ..core._extras import optional as _optional

_optional("openmdao.api", "trframe.openmdao", extra="openmdao")

from ._driver import Driver  # noqa: E402

__all__ = ["Driver"]
