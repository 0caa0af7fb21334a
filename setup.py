"""Find the packages; everything else is in pyproject.toml."""

from setuptools import find_packages, setup

# The stored results travel with the package, so that a downloaded chapter runs anywhere.
setup(packages=[*find_packages("lib"), "popnoise.book.data"])
