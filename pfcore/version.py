"""The release, apart from the package's exports so that any module may import it."""

__version__ = "1.1.0"
