"""For catkin alone: pip installs from the pyproject.toml one folder up."""

from catkin_pkg.python_setup import generate_distutils_setup
from setuptools import find_packages, setup

layout = generate_distutils_setup(packages=find_packages("src"), package_dir={"": "src"})
setup(package_data={"": ["*.*", "[!_]*/*.*", "[!_]*/[!_]*/*.*"]}, **layout)
