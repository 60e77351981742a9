"""Import an ICES (Lowestoft) data set."""

from pilchard.importers.lowestoft.choosing_files import Choices
from pilchard.importers.lowestoft.translation import draft_lowestoft

__all__ = ["Choices", "draft_lowestoft"]
