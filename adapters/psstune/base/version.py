__version__ = "0.1.0"


def versions() -> dict[str, str]:
    """Give the versions that a result depends on."""
    import platform
    from importlib.metadata import version

    own = {"psstune": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("andes", "numpy", "scipy")}
