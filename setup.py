"""Map the two source folders to their packages; all other metadata is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[
        *find_packages(include=["triqs_edf", "triqs_edf.*"]),
        "triqs_edf_plugins",
        *(f"triqs_edf_plugins.{name}" for name in find_packages("plugins")),
    ],
    package_dir={"triqs_edf": "triqs_edf", "triqs_edf_plugins": "plugins"},
    package_data={"triqs_edf": ["py.typed"], "triqs_edf.command": ["templates/*"]},
)
