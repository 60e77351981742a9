"""Import an ICES (Lowestoft) data set."""

from pilchard.data.importers.lowestoft.folder import Choices
from pilchard.data.importers.lowestoft.translation import draft_lowestoft

__all__ = ["Choices", "draft_lowestoft"]
