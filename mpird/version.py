"""The release number, read by the build and stamped on every output file."""

__version__ = "0.2.0"
