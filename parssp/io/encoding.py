"""Text files."""

from parssp.io.datafiles.contents import unicode_text

__all__ = ["unicode_text"]
