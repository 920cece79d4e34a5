"""Reading a user's sales file into one clean series."""

from .options import Reading
from .series import Sales, read_sales

__all__ = ["Reading", "Sales", "read_sales"]
