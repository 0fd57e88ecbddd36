"""The package's version. setup.py repeats that of package.xml, and a test keeps them equal."""

from pathlib import Path


def read_version() -> str:
    manifest = Path(__file__).resolve().parents[1] / "package.xml"
    if manifest.is_file():  # a checkout, whose installed metadata may be old or missing
        from xml.etree import ElementTree

        package = ElementTree.parse(manifest)
        if package.findtext("name") == __package__:
            return str(package.findtext("version"))
    from importlib.metadata import version  # slow to import

    return version(__package__)
