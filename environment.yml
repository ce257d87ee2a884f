# conda env create -f environment.yml
# Adds the ipopt and bonmin executables and cyipopt to what pip installs.
name: wpccn
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipopt
  - cyipopt
  - coin-or-bonmin
  - pip
  - pip:
      - --editable .[test]
