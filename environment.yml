name: shieldjax
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - click>=8.2
  - filelock>=3.12
  - jax>=0.10
  - jaxlib>=0.10
  - ml_dtypes>=0.5,!=0.7.0
  - netcdf4>=1.7
  - numpy>=2.0
  - openpyxl>=3.1
  - optax>=0.2.5
  - pandas>=2.2
  - pint>=0.24.4
  - platformdirs>=4
  - psutil>=5.9
  - scipy>=1.14
  - tqdm>=4.66
  - xarray>=2025.8
  - matplotlib-base>=3.8
  - pip
  - pip:
      - --editable .
